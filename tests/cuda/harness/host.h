// Just enough of CUDA for g++ to run our kernels, one thread at a time and in any order.
#include <cmath>
#include <numeric>
#include <string>
#include <type_traits>
#include <utility>

#define __global__
#define __device__

struct Dim { unsigned x; };
static thread_local Dim gridDim, blockDim, blockIdx, threadIdx;

// races.cc is told which thread is running. It must see an atomic as one, not as a load and a store.
#ifdef DETECT_RACES
extern "C" void note_thread(unsigned number);
extern "C" void note_atomic(const void* address, size_t n_bytes);
#define UNWATCHED __attribute__((no_sanitize_thread, noinline))
#else
inline void note_thread(unsigned) {}
inline void note_atomic(const void*, size_t) {}
#define UNWATCHED
#endif

template <class T> UNWATCHED T atomicAdd(T* address, T value) {
    note_atomic(address, sizeof(T));
    const T old = *address;
    *address += value;
    return old;
}

template <class T> UNWATCHED T atomicCAS(T* address, T expected, T value) {
    note_atomic(address, sizeof(T));
    const T old = *address;
    if (old == expected) *address = value;
    return old;
}

#ifndef DETECT_RACES
template <class T> std::string letter() {
    if constexpr (std::is_pointer_v<T>) return "*" + letter<std::remove_cv_t<std::remove_pointer_t<T>>>();
    const char* kind = std::is_floating_point_v<T> ? "f" : std::is_same_v<T, bool> ? "b" : std::is_unsigned_v<T> ? "u" : "i";
    return kind + std::to_string(sizeof(T)) + " ";
}

// The parameter types, as in "i8 *f8 ".
template <class... Args> const char* signature(void (*)(Args...)) {
    static const std::string text = (letter<Args>() + ...);
    return text.c_str();
}
#endif

// Visits threads in steps of about `stride`, coprime to their number, so each runs once.
template <class... Args, size_t... I>
void run(void (*kernel)(Args...), unsigned grid, unsigned block, unsigned stride, void** args, std::index_sequence<I...>) {
    const unsigned long long total = 1ull * grid * block;
    while (std::gcd(1ull * stride, total) != 1) ++stride;
    gridDim.x = grid, blockDim.x = block;
    const unsigned step = stride % total;
    for (unsigned i = 0, thread = step - (step > 0); i < total; ++i) {
        blockIdx.x = thread / block, threadIdx.x = thread % block;
        note_thread(thread);
        kernel(*static_cast<Args*>(args[I])...);
        thread += step;
        if (thread >= total) thread -= total;
    }
}

template <class... Args> void run(void (*kernel)(Args...), unsigned grid, unsigned block, unsigned stride, void** args) {
    run(kernel, grid, block, stride, args, std::index_sequence_for<Args...>{});
}
