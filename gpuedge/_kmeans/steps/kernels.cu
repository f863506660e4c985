// k-means, with all restarts side by side. X holds n rows of `width` values of type T. Distances
// come from matrix products, which are made before these kernels run.

// Instances: <float> <double>
template <typename T>
__global__ void row_squares(i64 n, i64 width, const T* X, T* squares) {
    FOR_EACH(row, n) {
        T total = 0;
        for (i64 at = row * width; at < (row + 1) * width; ++at) total += X[at] * X[at];
        squares[row] = total;
    }
}

// One step of greedy k-means++, given the (n, n) squared `distances`. A thread has one run, one of
// its trials and one chunk of the rows. It finds the last step's best trial, and draws its own
// trial's row from what that left: first the chunk, and then the row within it.
//
// `draws`, `costs` and `trials` are (n_steps, n_all), where n_all counts the trials of all runs.
// `left` is (2, n_all, n + n_chunks). For this step and the last, it holds the distance that a trial
// leaves each row, and then each chunk's sum of those.
// Instances: <float> <double>
template <typename T>
__global__ void seed_step(i64 step, i64 n_all, i64 n_trials, i64 n, i64 n_chunks,
                          const T* distances, const double* draws, double* left, double* costs,
                          int* trials) {
    const i64 chunk_rows = (n + n_chunks - 1) / n_chunks;
    FOR_EACH(i, n_all * n_chunks) {
        const i64 trial = row_of(i, n_chunks);
        const i64 own_chunk = i - trial * n_chunks;
        const i64 first = trial - trial % n_trials;
        const i64 last_step = (step - 1) * n_all;
        i64 best = first;
        for (i64 other = first; step && other < first + n_trials; ++other) {
            if (costs[last_step + other] < costs[last_step + best]) best = other;
        }
        const double* before = left + ((1 - step % 2) * n_all + best) * (n + n_chunks);

        i64 row = draws[first] * n;  // every trial of the first step takes this one
        if (step) {
            double ahead = draws[step * n_all + trial] * costs[last_step + best];
            i64 chunk = 0;
            for (; (chunk + 1) * chunk_rows < n && ahead > before[n + chunk]; ++chunk) {
                ahead -= before[n + chunk];
            }
            for (row = chunk * chunk_rows; row + 1 < n && ahead > before[row]; ++row) {
                ahead -= before[row];
            }
        }

        double* after = left + (step % 2 * n_all + trial) * (n + n_chunks);
        double total = 0;
        for (i64 r = own_chunk * chunk_rows; r < n && r < (own_chunk + 1) * chunk_rows; ++r) {
            after[r] = fmin(before[r], fmax((double)distances[row * n + r], 0.0));
            total += after[r];
        }
        after[n + own_chunk] = total;
        atomicAdd(&costs[step * n_all + trial], total);
        if (own_chunk == 0) trials[step * n_all + trial] = row;
    }
}

// Labels each row, in each run, by the least |c|² - 2 x·c. `products` is (n_runs × k, n), and
// `squares` are the centres' own.
// Instances: <float> <double>
template <typename T>
__global__ void nearest_centres(i64 n_runs, i64 k, i64 n, const T* products, const T* squares,
                                int* labels) {
    FOR_EACH(i, n_runs * n) {
        const i64 run = row_of(i, n);
        const i64 row = i - run * n;
        int best = 0;
        T lowest = 0;
        for (int j = 0; j < k; ++j) {
            const T score = squares[run * k + j] - 2 * products[(run * k + j) * n + row];
            if (j == 0 || score < lowest) {
                best = j;
                lowest = score;
            }
        }
        labels[i] = best;
    }
}

// Adds each row to its cluster's `totals`, (n_runs, k, width + 1), whose last column counts them. A
// thread adds up one column of a strip of rows, and needs an atomic only where the label changes.
// Instances: <float> <double>
template <typename T>
__global__ void add_rows(i64 n_runs, i64 k, i64 n, i64 width, i64 strip_rows, const T* X,
                         const int* labels, double* totals) {
    const i64 n_strips = (n + strip_rows - 1) / strip_rows;
    FOR_EACH(i, n_runs * n_strips * (width + 1)) {
        const i64 strip = row_of(i, width + 1);
        const i64 c = i - strip * (width + 1);
        const i64 run = row_of(strip, n_strips);
        const i64 first = (strip - run * n_strips) * strip_rows;
        const i64 last = first + strip_rows < n ? first + strip_rows : n;
        const int* label = labels + run * n;
        double total = 0;
        for (i64 row = first; row < last; ++row) {
            total += c < width ? X[row * width + c] : 1;
            if (row + 1 == last || label[row + 1] != label[row]) {
                atomicAdd(&totals[(run * k + label[row]) * (width + 1) + c], total);
                total = 0;
            }
        }
    }
}

// Moves each of n centres to its mean, and clears `totals`. One with no rows keeps its place.
// `found`, (2, n), gets the counts and the squares.
// Instances: <float> <double>
template <typename T>
__global__ void move_centres(i64 n, i64 width, double* totals, T* centres, T* squares,
                             double* found) {
    FOR_EACH(j, n) {
        double* own = totals + j * (width + 1);
        const double count = own[width];
        const double share = 1 / fmax(count, 1.0);
        double square = 0;
        for (i64 c = 0; c < width; ++c) {
            const double mean = count > 0 ? own[c] * share : centres[j * width + c];
            centres[j * width + c] = mean;
            square += mean * mean;
            own[c] = 0;
        }
        own[width] = 0;
        squares[j] = square;
        found[j] = count;
        found[n + j] = square;
    }
}
