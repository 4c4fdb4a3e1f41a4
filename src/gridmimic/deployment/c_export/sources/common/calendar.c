#include "calendar.h"

int32_t gm_day_of(int64_t seconds) { return (int32_t)(seconds / GM_DAY_SECONDS); }

int32_t gm_second_of_day(int64_t seconds) { return (int32_t)(seconds % GM_DAY_SECONDS); }

static int32_t leap_years_before(int year) {
    return (year - 1) / 4 - (year - 1) / 100 + (year - 1) / 400;
}

int gm_days_in_month(gm_date date) {
    static const int lengths[] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
    bool is_leap = leap_years_before(date.year + 1) > leap_years_before(date.year);
    return lengths[date.month - 1] + (date.month == 2 && is_leap);
}

int32_t gm_day_at(gm_date date) {
    int32_t day = 365 * (date.year - 1970) + leap_years_before(date.year) - leap_years_before(1970);
    for (gm_date earlier = {date.year, 1, 1}; earlier.month < date.month; earlier.month++)
        day += gm_days_in_month(earlier);
    return day + date.day - 1;
}

gm_date gm_date_of(int32_t day) {
    gm_date date = {1970 + (int)(day / 365), 1, 1}; /* that year, or a later one */
    while (gm_day_at(date) > day) date.year--;
    date.day += (int)(day - gm_day_at(date));
    while (date.day > gm_days_in_month(date)) {
        date.day -= gm_days_in_month(date);
        date.month++;
    }
    return date;
}

int64_t gm_tariff_seconds(int64_t local_seconds, int32_t offset_seconds) {
    if (GM_N_OFFSETS == 0) return local_seconds;
    int64_t utc_seconds = local_seconds - offset_seconds;
    int i = 0;
    while (i + 1 < GM_N_OFFSETS && gm_offsets[i + 1][0] <= utc_seconds / 60) i++;
    return utc_seconds + 60 * gm_offsets[i][1];
}
