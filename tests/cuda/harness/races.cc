// Finds data races between the threads of one launch. races.py explains the method.
//
// The kernels are compiled with -fsanitize=thread, so g++ calls a __tsan_ function before each load
// and store. This file defines those functions in place of the sanitizer's own library.
#include <cstddef>
#include <cstdint>
#include <vector>

namespace {

enum Access { READ, WRITE, ATOMIC };

// CUDA threads are numbered from 1.
constexpr uint32_t NOBODY = 0;
constexpr uint32_t SEVERAL = UINT32_MAX;

// Who has touched one element, by each kind of access.
struct Element {
    uint32_t thread[3] = {NOBODY, NOBODY, NOBODY};
    bool has_plain_access = false;  // one that was neither atomic nor volatile
    bool has_conflict = false;
};

// The memory of one array, or of several that overlap.
struct Region {
    uintptr_t start;
    uintptr_t stop;
    uintptr_t item_bytes;
    std::vector<Element> elements;
};

// One launch at a time: races.py holds a lock.
std::vector<Region> regions;
uint32_t current_thread = NOBODY;

void touch(Element& element, Access access, bool is_plain) {
    const auto by_another = [&](Access kind) {
        return element.thread[kind] != NOBODY && element.thread[kind] != current_thread;
    };
    // Two reads do not conflict, and nor do two atomics. Every other pair does.
    for (Access earlier : {READ, WRITE, ATOMIC}) {
        if (by_another(earlier) && (earlier != access || access == WRITE)) element.has_conflict = true;
    }
    element.thread[access] = by_another(access) ? SEVERAL : current_thread;
    element.has_plain_access |= is_plain;
}

// An address outside every region is a thread's own variable.
void record(const void* pointer, size_t n_bytes, Access access, bool is_plain) {
    const auto address = reinterpret_cast<uintptr_t>(pointer);
    for (Region& region : regions) {
        if (address < region.start || address >= region.stop) continue;
        const size_t first = (address - region.start) / region.item_bytes;
        const size_t last = (address + n_bytes - 1 - region.start) / region.item_bytes;
        for (size_t i = first; i <= last && i < region.elements.size(); ++i) {
            touch(region.elements[i], access, is_plain);
        }
        return;
    }
}

}  // namespace

extern "C" {

// For races.py. `bounds` is (n_regions, 3): start, stop, and bytes per element.
void begin_launch(size_t n_regions, const uint64_t* bounds) {
    for (size_t i = 0; i < n_regions; ++i, bounds += 3) {
        const size_t n_elements = (bounds[1] - bounds[0]) / bounds[2];
        regions.push_back({bounds[0], bounds[1], bounds[2], std::vector<Element>(n_elements)});
    }
}

// Fills `counts`, (n_regions, 2), with the elements that had a conflict: those with a plain access,
// and those with only volatile and atomic ones.
void end_launch(uint64_t* counts) {
    for (const Region& region : regions) {
        for (const Element& element : region.elements) {
            if (element.has_conflict) ++counts[element.has_plain_access ? 0 : 1];
        }
        counts += 2;
    }
    regions.clear();
}

// For host.h.
void note_thread(unsigned number) { current_thread = number + 1; }
void note_atomic(const void* address, size_t n_bytes) { record(address, n_bytes, ATOMIC, false); }

// For the compiler.
#define HOOKS_FOR(n)                                                        \
    void __tsan_read##n(void* p) { record(p, n, READ, true); }              \
    void __tsan_write##n(void* p) { record(p, n, WRITE, true); }            \
    void __tsan_volatile_read##n(void* p) { record(p, n, READ, false); }    \
    void __tsan_volatile_write##n(void* p) { record(p, n, WRITE, false); }
HOOKS_FOR(1)
HOOKS_FOR(2)
HOOKS_FOR(4)
HOOKS_FOR(8)
HOOKS_FOR(16)
void __tsan_read_range(void* p, size_t n_bytes) { record(p, n_bytes, READ, true); }
void __tsan_write_range(void* p, size_t n_bytes) { record(p, n_bytes, WRITE, true); }
void __tsan_init() {}
}
