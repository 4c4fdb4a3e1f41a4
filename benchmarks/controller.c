/* Times `gridmimic_act`, one call at a time, for controller.py.
 *
 * In come observations, as they lie in memory. Out goes, for each, its nanoseconds and its action.
 * A time includes one reading of the clock. */
#define _POSIX_C_SOURCE 200809L
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "gridmimic.h"

typedef struct {
    double nanoseconds;
    gridmimic_action action;
} result;

int main(int argc, char **argv) {
    size_t n = argc == 2 ? strtoul(argv[1], NULL, 10) : 0;
    gridmimic_observation *observations = calloc(n, sizeof *observations);
    result *results = calloc(n, sizeof *results);
    if (!observations || !results || fread(observations, sizeof *observations, n, stdin) != n)
        return 1;
    gridmimic_action action;
    gridmimic_act(&observations[0], &action); /* as in Python, the first call loads the code */
    for (size_t i = 0; i < n; i++) {
        gridmimic_observation seen = observations[i]; /* as if it had just been made */
        struct timespec start, stop;
        clock_gettime(CLOCK_MONOTONIC, &start);
        bool has_action = gridmimic_act(&seen, &action);
        clock_gettime(CLOCK_MONOTONIC, &stop);
        if (!has_action) return 1;
        results[i].nanoseconds =
            1e9 * (stop.tv_sec - start.tv_sec) + (stop.tv_nsec - start.tv_nsec);
        results[i].action = action;
    }
    return fwrite(results, sizeof *results, n, stdout) != n;
}
