#include "peaks.h"

#include "../common/calendar.h"
#include "../common/numbers.h"
#include "../data/kernels.h"

#if GM_N_CHARGES > 0

enum { N_PEAKS = 2 * GM_PEAK_DAYS + 1 };

static int64_t local_seconds(const gm_history *history) {
    return history->now.utc_seconds + history->now.offset_seconds;
}

static int tariff_minute(const gm_history *history) {
    return (int)(gm_tariff_seconds(local_seconds(history), history->now.offset_seconds) / 60);
}

#if GRIDMIMIC_HAS_CONTRACT

void gm_read_meter(const gridmimic_state *state, bool is_trial, double *meter) {
    const double no_floors_kw[GM_N_CHARGES] = {0};
    gm_read_registers(state->meters[is_trial], meter);
    gm_begin_meter(meter, no_floors_kw, tariff_minute(is_trial ? &state->trial : &state->history));
}

static void correct(gridmimic_state *state, bool is_trial, int charge, int months_ago, double kw) {
    int minute = tariff_minute(is_trial ? &state->trial : &state->history);
    gm_correct_peak(state->meters[is_trial], minute, charge - 1, months_ago, kw);
}

#else

void gm_read_meter(const gridmimic_state *state, bool is_trial, double *meter) {
    const gm_history *history = is_trial ? &state->trial : &state->history;
    int32_t today = gm_day_of(local_seconds(history));
    double peaks_kw[31];
    int n_days = 0;
    for (int32_t day = today - gm_date_of(today).day + 1; day <= today; day++) {
        bool is_seen = history->peak_days[day % N_PEAKS] == day;
        if (is_seen || day == today)
            peaks_kw[n_days++] = is_seen ? history->peaks_kw[day % N_PEAKS] : 0;
    }
    gm_meter_of_days(meter, peaks_kw, n_days, tariff_minute(history));
}

/* Lower the month's peaks that are above `kw`, or else raise the highest to it. */
static void correct(gridmimic_state *state, bool is_trial, int charge, int months_ago, double kw) {
    gm_history *history = is_trial ? &state->trial : &state->history;
    int32_t today = gm_day_of(local_seconds(history)), first = today - gm_date_of(today).day + 1;
    int highest = today % N_PEAKS;
    if (history->peak_days[highest] != today) history->peaks_kw[highest] = 0;
    history->peak_days[highest] = today;
    double highest_kw = history->peaks_kw[highest];
    for (int32_t day = today; day >= first; day--) {
        int place = day % N_PEAKS;
        if (history->peak_days[place] != day) continue;
        if (history->peaks_kw[place] > highest_kw) {
            highest = place;
            highest_kw = history->peaks_kw[place];
        }
        history->peaks_kw[place] = gm_min(history->peaks_kw[place], kw);
    }
    history->peaks_kw[highest] = kw;
    (void)charge, (void)months_ago;
}

#endif

bool gridmimic_stored_peak(const gridmimic_state *state, int charge, gridmimic_peak *peak) {
    if (!state->history.has_begun || charge < 1 || charge > GM_N_CHARGES) return false;
#if GRIDMIMIC_HAS_CONTRACT
    if (state->meters[0][0] != GM_METER_ID) return false;
#endif
    double meter[GM_N_METER_REGISTERS], kw[3];
    gm_read_meter(state, false, meter);
    int n_earlier_months = gm_write_peak(meter, charge - 1, kw);
    *peak = (gridmimic_peak){kw[0], kw[1], kw[2], n_earlier_months};
    return true;
}

bool gridmimic_correct_peak(gridmimic_state *state, int charge, int months_ago, double kw) {
    gridmimic_peak peak;
    if (!gridmimic_stored_peak(state, charge, &peak) || months_ago < 0 ||
        months_ago > peak.n_earlier_months || !(0 <= kw && kw <= 2 * gm_site.import_max_kw))
        return false;
    correct(state, false, charge, months_ago, kw);
    if (state->has_trial) correct(state, true, charge, months_ago, kw);
    return true;
}

#else

void gm_read_meter(const gridmimic_state *state, bool is_trial, double *meter) {
    (void)state, (void)is_trial, (void)meter;
}

bool gridmimic_stored_peak(const gridmimic_state *state, int charge, gridmimic_peak *peak) {
    (void)state, (void)charge, (void)peak;
    return false;
}

bool gridmimic_correct_peak(gridmimic_state *state, int charge, int months_ago, double kw) {
    (void)state, (void)charge, (void)months_ago, (void)kw;
    return false;
}

#endif
