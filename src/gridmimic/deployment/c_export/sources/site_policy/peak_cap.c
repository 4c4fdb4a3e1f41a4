/* The month's peaks, and the cap on import that follows from an aim. */
#include "../common/calendar.h"
#include "layout.h"

#define TIER_SLACK_KW 1e-4 /* rounding that does not reach the next tier */

gm_peaks gm_rank_peaks(const gridmimic_observation *seen) {
    int today = gm_date_of(gm_day_of(seen->local_seconds)).day - 1;
    gm_peaks peaks = {{0}, seen->peaks_kw[today]};
    for (int day = 0; day <= today; day++) {
        int rank = GM_N_PEAK_DAYS; /* the spare place, for the one that drops out */
        for (; rank > 0 && peaks.highest_kw[rank - 1] < seen->peaks_kw[day]; rank--)
            peaks.highest_kw[rank] = peaks.highest_kw[rank - 1];
        peaks.highest_kw[rank] = seen->peaks_kw[day];
    }
    return peaks;
}

double gm_reached_kw(const gm_peaks *peaks) {
    double total_kw = 0;
    for (int rank = 0; rank < GM_N_PEAK_DAYS; rank++) total_kw += peaks->highest_kw[rank];
    return total_kw / gm_maxi(GM_N_PEAK_DAYS, 1);
}

static double top_of_tier_kw(double kw) {
    for (int tier = 0; tier < GM_N_TIERS - 1; tier++)
        if (!(kw > gm_tier_tops_kw[tier] + TIER_SLACK_KW)) return gm_tier_tops_kw[tier];
    return INFINITY;
}

/* What has been reached is free, and so is the rest of a tier. The days that will count are some
 * of those so far, and for the rest new ones at the cap: every such mix must keep the aim. */
double gm_cap_kw(const gm_peaks *peaks, double aim_kw) {
    aim_kw = gm_max(aim_kw, gm_reached_kw(peaks));
    if (GM_N_TIERS > 0) aim_kw = top_of_tier_kw(aim_kw);
    double most_kw = aim_kw, left_kw = GM_N_PEAK_DAYS * aim_kw;
    for (int n_old = 1; n_old < GM_N_PEAK_DAYS; n_old++) {
        left_kw -= peaks->highest_kw[n_old - 1];
        most_kw = gm_min(most_kw, left_kw / (GM_N_PEAK_DAYS - n_old));
    }
    return gm_max(most_kw, peaks->today_kw);
}
