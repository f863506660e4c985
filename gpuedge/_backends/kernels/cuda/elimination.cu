// Making a diagonally dominant matrix. A thread takes one entry, so a hub holds no thread up.

__global__ void absolute_sums(i64 nnz, i64 n, const i64* indptr, const double* data, double* sums) {
    FOR_EACH(entry, nnz) atomicAdd(&sums[row_holding(entry, indptr, n)], fabs(data[entry]));
}

// Adds up the triplets at each place, through a hash table with linear probing. A slot starts as 0,
// and then holds one more than the number of the first triplet to reach it. That triplet's row of
// `sums`, (m, 2), takes the positive and the negative values, and its matrix row counts one entry.
__global__ void merge_triplets(i64 m, i64 n_slots, const int* rows, const int* columns,
                               const double* values, int* table, double* sums, i64* indptr) {
    FOR_EACH(i, m) {
        if (values[i] == 0) continue;
        i64 slot = scramble(scramble(rows[i]) + columns[i]) % (unsigned)n_slots;
        i64 first = atomicCAS(&table[slot], 0, (int)i + 1) - 1;
        while (first >= 0 && (rows[first] != rows[i] || columns[first] != columns[i])) {
            slot = slot + 1 == n_slots ? 0 : slot + 1;
            first = atomicCAS(&table[slot], 0, (int)i + 1) - 1;
        }
        if (first < 0) {
            first = i;
            increment(&indptr[rows[i] + 1]);
        }
        atomicAdd(&sums[2 * first + (values[i] < 0 ? 1 : 0)], fabs(values[i]));
    }
}

// Moves each sum to the next free place in its row. What cancels becomes excess.
__global__ void place_triplets(i64 m, const int* rows, const int* columns, const double* sums,
                               int* n_placed, const i64* indptr, int* indices, double* data,
                               double* excess) {
    FOR_EACH(i, m) {
        const double positive = sums[2 * i];
        const double negative = sums[2 * i + 1];
        if (positive == 0 && negative == 0) continue;
        const i64 position = indptr[rows[i]] + atomicAdd(&n_placed[rows[i]], 1);
        indices[position] = columns[i];
        data[position] = positive - negative;
        const double cancelled = 2 * fmin(positive, negative);
        if (cancelled != 0) atomicAdd(&excess[rows[i]], cancelled);
    }
}
