// The restarts of k-means, all side by side. X is a sample of n rows, of `width` values of type T.

template <typename T>
__device__ inline T squared_distance(i64 width, const T* x, const T* y) {
    T total = 0;
    for (i64 c = 0; c < width; ++c) total += (x[c] - y[c]) * (x[c] - y[c]);
    return total;
}

// Gives each row to its nearest centre, in each of `n_runs` runs.
// `totals` is (n_copies, n_runs, k, width + 2): sums, a count, and the squared distances. `scatter`
// says what the copies are for.
// Instances: <float> <double>
template <typename T>
__global__ void assign_rows(i64 n_runs, i64 k, i64 n, i64 width, i64 n_copies, const T* X,
                            const T* centres, int* labels, double* totals) {
    FOR_EACH(i, n_runs * n) {
        const i64 run = row_of(i, n);
        const i64 row = i - run * n;
        const T* x = X + row * width;
        int best = 0;
        T nearest = 0;
        for (int j = 0; j < k; ++j) {
            const T distance = squared_distance(width, x, centres + (run * k + j) * width);
            if (j == 0 || distance < nearest) {
                best = j;
                nearest = distance;
            }
        }
        labels[i] = best;
        double* own = totals + (((row % n_copies) * n_runs + run) * k + best) * (width + 2);
        for (i64 c = 0; c < width; ++c) atomicAdd(&own[c], (double)x[c]);
        atomicAdd(&own[width], 1.0);
        atomicAdd(&own[width + 1], (double)nearest);
    }
}

// One step of k-means++ takes the next three. `to_nearest`, (n_runs, n), holds each row's squared
// distance from the centres so far, and `trials` and `costs` are (n_runs, n_trials).
constexpr double LEAST_ODDS = 1e-30;

// Turns uniform draws into rows, with odds in proportion to those distances.
__global__ void draw_trials(i64 n_runs, i64 n_trials, i64 n, const double* draws,
                            const double* to_nearest, int* trials, double* costs) {
    FOR_EACH(i, n_runs * n_trials) {
        const double* odds = to_nearest + row_of(i, n_trials) * n;
        double total = 0;
        for (i64 row = 0; row < n; ++row) total += odds[row] + LEAST_ODDS;
        int row = 0;
        double passed = odds[0] + LEAST_ODDS;
        while (passed < draws[i] * total && row + 1 < n) passed += odds[++row] + LEAST_ODDS;
        trials[i] = row;
        costs[i] = 0;
    }
}

// Sums the distances that would be left after each trial. A thread takes every n_lanes-th row.
// Instances: <float> <double>
template <typename T>
__global__ void try_centres(i64 n_runs, i64 n_trials, i64 n, i64 width, i64 n_lanes, const T* X,
                            const double* to_nearest, const int* trials, double* costs) {
    FOR_EACH(i, n_runs * n_trials * n_lanes) {
        const i64 trial = row_of(i, n_lanes);
        const double* before = to_nearest + row_of(trial, n_trials) * n;
        double total = 0;
        for (i64 row = i - trial * n_lanes; row < n; row += n_lanes) {
            const double after = squared_distance(width, X + row * width, X + trials[trial] * width);
            total += fmin(before[row], after);
        }
        atomicAdd(&costs[trial], total);
    }
}

// Makes each run's cheapest trial its next centre, in `centres`, (n_runs, width).
// Instances: <float> <double>
template <typename T>
__global__ void take_centres(i64 n_runs, i64 n_trials, i64 n, i64 width, const T* X,
                             const int* trials, const double* costs, double* to_nearest,
                             T* centres) {
    FOR_EACH(i, n_runs * n) {
        const i64 run = row_of(i, n);
        const i64 row = i - run * n;
        i64 best = run * n_trials;
        for (i64 trial = best + 1; trial < (run + 1) * n_trials; ++trial) {
            if (costs[trial] < costs[best]) best = trial;
        }
        const T* centre = X + trials[best] * width;
        const double after = squared_distance(width, X + row * width, centre);
        to_nearest[i] = fmin(to_nearest[i], after);
        for (i64 c = row; c < width; c += n) centres[run * width + c] = centre[c];
    }
}
