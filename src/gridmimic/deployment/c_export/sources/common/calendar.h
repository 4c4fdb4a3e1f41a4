/* The Gregorian calendar, in days and seconds since the start of 1970. */
#ifndef GM_CALENDAR_H
#define GM_CALENDAR_H

#include "../data/data.h"

enum { GM_DAY_SECONDS = 86400, GM_DAY_MINUTES = 1440 };

typedef struct {
    int year, month, day; /* months and days count from 1 */
} gm_date;

/* These three take any time from 1970 to 9999. */
int32_t gm_day_of(int64_t seconds);
int32_t gm_second_of_day(int64_t seconds);
gm_date gm_date_of(int32_t day);

int32_t gm_day_at(gm_date date);
int gm_days_in_month(gm_date date);

/* Monday is 0. 1970 began on a Thursday. */
static inline int gm_weekday(int32_t day) { return (int)((day + 3) % 7); }

/* What the tariff's clock shows, when the site's shows `local_seconds`. */
int64_t gm_tariff_seconds(int64_t local_seconds, int32_t offset_seconds);

static inline int64_t gm_seen_seconds(const gridmimic_observation *seen) {
#if GRIDMIMIC_HAS_CONTRACT
    return gm_tariff_seconds(seen->local_seconds, seen->offset_seconds);
#else
    return seen->local_seconds;
#endif
}

/* As the policies read the clock: whole minutes only. */
static inline double gm_hour_of_day(int64_t seconds) {
    int32_t minute = gm_second_of_day(seconds) / 60;
    return minute / 60 + minute % 60 / 60.0;
}

#endif
