// Passes over tall, thin blocks.

// out[row] = scale[r] * X[row], where row is rows[r] if Mapped, and otherwise r. `out` may be X.
// Instances: <false, float> <false, double> <true, double>
template <bool Mapped, typename Out>
__global__ void scale_rows(i64 n, i64 width, const int* rows, const double* scale,
                           const double* X, Out* out) {
    FOR_EACH(i, n * width) {
        const i64 r = row_of(i, width);
        const i64 at = Mapped ? i + (rows[r] - r) * width : i;
        out[at] = scale[r] * X[at];
    }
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
