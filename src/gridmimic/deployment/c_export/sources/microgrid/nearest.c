/* The nearest powers whose sum lies in an interval, when a generator is off or above a minimum.
 *
 * Branch and bound: let generators take any power from 0, then split on one that lands between
 * 0 and its minimum. A point has a power for each generator, and then the grid's. */
#include "projection.h"

#define TIE 1e-9

enum { N = GRIDMIMIC_N_GENERATORS, N_RANKS = 4 };

typedef struct {
    double low[N + 1], high[N + 1];
} box;

static double shifted_sum(const double *wanted, const box *bounds, int size, double shift) {
    double total_kw = 0;
    for (int i = 0; i < size; i++)
        total_kw += gm_clip(wanted[i] + shift, bounds->low[i], bounds->high[i]);
    return total_kw;
}

/* Write the point of a box nearest to `wanted` whose sum is nearest `target`; return the sum.
 *
 * That point is `wanted` plus one common shift, clipped. Its sum is linear in the shift between
 * the shifts at which a power meets a bound. */
static double nearest_in_box(const double *wanted, const box *bounds, int size, gm_interval target,
                             double *point) {
    double total_kw = shifted_sum(wanted, bounds, size, 0);
    double goal_kw = gm_clip(total_kw, target.low, target.high);
    double sign = goal_kw > total_kw ? 1 : -1;
    double under = 0, under_kw = total_kw, past = INFINITY, past_kw = NAN;
    for (int corner = 0; corner < 2 * size && goal_kw != total_kw; corner++) {
        int i = corner / 2;
        double shift = sign * ((corner % 2 ? bounds->high[i] : bounds->low[i]) - wanted[i]);
        if (!(under < shift && shift < past)) continue;
        double sum_kw = shifted_sum(wanted, bounds, size, sign * shift);
        if (sign * sum_kw <= sign * goal_kw)
            under = shift, under_kw = sum_kw;
        else
            past = shift, past_kw = sum_kw;
    }
    if (past < INFINITY) under += (past - under) * (goal_kw - under_kw) / (past_kw - under_kw);
    for (int i = 0; i < size; i++)
        point[i] = gm_clip(wanted[i] + sign * under, bounds->low[i], bounds->high[i]);
    return past < INFINITY ? goal_kw : under_kw;
}

static double shortfall_kw(double total_kw, gm_interval free_kw, gm_interval supply) {
    double under_kw = supply.low - free_kw.high - total_kw;
    return gm_max(gm_max(under_kw, total_kw + free_kw.low - supply.high), 0);
}

static bool is_better(const double *score, const double *best) {
    for (int rank = 0; rank < N_RANKS; rank++)
        if (fabs(score[rank] - best[rank]) > TIE) return score[rank] < best[rank];
    return false;
}

static box widest_box(const gridmimic_observation *seen) {
    box bounds;
    for (int i = 0; i < N; i++) {
        gm_allowed allowed = gm_allowed_kw(seen, i);
        bounds.low[i] = allowed.may_be_off ? 0 : gm_min(allowed.low, allowed.high);
        bounds.high[i] = allowed.may_be_off && allowed.low > allowed.high ? 0 : allowed.high;
    }
    bounds.low[N] = gm_grid_range_kw().low;
    bounds.high[N] = gm_grid_range_kw().high;
    return bounds;
}

double gm_nearest_powers(const gridmimic_observation *seen, gridmimic_action *action,
                         bool grid_counts, const gm_interval supplies[3]) {
    int size = grid_counts ? N + 1 : N;
    gm_interval free_kw = grid_counts ? gm_between(0, 0) : gm_grid_range_kw();
    gm_interval target = {supplies[2].low - free_kw.high, supplies[2].high - free_kw.low};
    double wanted[N + 1], point[N + 1];
    for (int i = 0; i < N; i++) wanted[i] = action->generator_kw[i];
    wanted[N] = action->grid_kw;

    double best[N_RANKS] = {INFINITY, INFINITY, INFINITY, INFINITY}, best_total_kw = 0;
    box stack[N + 1]; /* a split settles a generator, so there are at most N in a row */
    stack[0] = widest_box(seen);
    for (int top = 0; top >= 0;) {
        double total_kw = nearest_in_box(wanted, &stack[top], size, target, point);
        double score[N_RANKS] = {0};
        for (int rank = 0; rank < 3; rank++)
            score[rank] = shortfall_kw(total_kw, free_kw, supplies[rank]);
        for (int i = 0; i < size; i++) score[3] += (point[i] - wanted[i]) * (point[i] - wanted[i]);
        int split = -1;
        for (int i = 0; i < N; i++)
            if (stack[top].low[i] == 0 && 0 < point[i] && point[i] < gm_generators[i].min_kw)
                split = i;

        if (!is_better(score, best)) {
            top--;
        } else if (split < 0) {
            for (int rank = 0; rank < N_RANKS; rank++) best[rank] = score[rank];
            for (int i = 0; i < N; i++) action->generator_kw[i] = point[i];
            best_total_kw = gm_total_kw(point);
            top--;
        } else {
            /* The nearer choice goes on top, so that it is searched first. */
            bool on_first = point[split] > 0.5 * gm_generators[split].min_kw;
            stack[top + 1] = stack[top];
            stack[on_first ? top + 1 : top].low[split] = gm_generators[split].min_kw;
            stack[on_first ? top : top + 1].high[split] = 0;
            top++;
        }
    }
    return best_total_kw;
}
