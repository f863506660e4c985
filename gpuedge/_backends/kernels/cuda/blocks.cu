// Passes over tall, thin blocks.

// out = scale[:, None] * X. `out` may be X.
// Instances: <float> <double>
template <typename Out>
__global__ void scale_rows(i64 n, i64 width, const double* scale, const double* X, Out* out) {
    FOR_EACH(i, n * width) out[i] = scale[row_of(i, width)] * X[i];
}

__global__ void fill_randomly(i64 n, i64 width, const unsigned* column_keys, double* out) {
    FOR_EACH(i, n * width) {
        const i64 row = row_of(i, width);
        out[i] = scramble(scramble(row) + column_keys[i - row * width]) * (2 / HASH_RANGE) - 1.0;
    }
}

// out = X + factors * Y, with a factor for each column. `out` may be X or Y.
__global__ void add_columns(i64 n, i64 width, const double* X, const double* factors,
                            const double* Y, double* out) {
    FOR_EACH(i, n * width) out[i] = X[i] + factors[i - row_of(i, width) * width] * Y[i];
}

// A thread sums every n_lanes-th row of one column, and adds that once.
__global__ void column_dots(i64 n, i64 width, i64 n_lanes, const double* X, const double* Y,
                            double* sums) {
    FOR_EACH(i, n_lanes * width) {
        double total = 0;
        for (i64 at = i; at < n * width; at += n_lanes * width) total += X[at] * Y[at];
        atomicAdd(&sums[i - row_of(i, width) * width], total);
    }
}

__global__ void row_dots(i64 n, i64 width, const double* X, const double* Y, double* sums) {
    FOR_EACH(row, n) {
        double total = 0;
        for (i64 at = row * width; at < (row + 1) * width; ++at) total += X[at] * Y[at];
        sums[row] = total;
    }
}

// Gauss-Jordan inversion of a definite (n, n) matrix in place, PIVOTS rows at a time from `first`.
// n is a multiple of that. Each step takes the next two kernels, and `panel` is (2 PIVOTS, n).
constexpr int PIVOTS = 8;

// Each thread solves the pivots' block for its own column, which is the identity's within that
// block. The solutions are the panel's first rows, and the pivots' old columns its others.
__global__ void pivot_panel(i64 n, i64 first, const double* A, double* panel) {
    FOR_EACH(j, n) {
        const bool is_pivot = j / PIVOTS == first / PIVOTS;
        double P[PIVOTS][PIVOTS + 1];
        for (int r = 0; r < PIVOTS; ++r) {
            for (int c = 0; c < PIVOTS; ++c) P[r][c] = A[(first + r) * n + first + c];
            P[r][PIVOTS] = is_pivot ? j == first + r : A[(first + r) * n + j];
            panel[(PIVOTS + r) * n + j] = A[j * n + first + r];
        }
        for (int p = 0; p < PIVOTS; ++p) {
            const double inverse = 1 / P[p][p];
            for (int c = 0; c <= PIVOTS; ++c) P[p][c] *= inverse;
            for (int r = 0; r < PIVOTS; ++r) {
                for (int c = PIVOTS; c >= 0; --c) {
                    if (r != p && c > p) P[r][c] -= P[r][p] * P[p][c];
                }
            }
        }
        for (int r = 0; r < PIVOTS; ++r) panel[r * n + j] = P[r][PIVOTS];
    }
}

// The pivots' rows become the solutions, which are eliminated from all other rows.
__global__ void pivot_update(i64 n, i64 first, double* A, const double* panel) {
    FOR_EACH(at, n * n) {
        const i64 i = row_of(at, n);
        const i64 j = at - i * n;
        double value = j / PIVOTS == first / PIVOTS ? 0 : A[at];
        for (int p = 0; p < PIVOTS; ++p) value -= panel[(PIVOTS + p) * n + i] * panel[p * n + j];
        A[at] = i / PIVOTS == first / PIVOTS ? panel[(i - first) * n + j] : value;
    }
}
