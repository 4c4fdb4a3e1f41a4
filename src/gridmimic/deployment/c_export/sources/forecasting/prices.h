/* The prices that a reading does not give: a schedule's, or else forecast. */
#ifndef GM_PRICES_H
#define GM_PRICES_H

#include "../data/data.h"

/* What is paid and earned after fees and taxes. */
static inline double gm_billed_buy(double price) {
    return (price + gm_tariff.buy_fee) * gm_tariff.buy_tax_factor;
}
static inline double gm_billed_sell(double price) {
    return (price - gm_tariff.sell_fee) * gm_tariff.sell_tax_factor;
}

/* Of one step, if nothing is published. */
void gm_usual_prices(int64_t local_seconds, int64_t tariff_seconds, double prices[GM_N_SIDES]);

/* Fill in the observation's prices after its first `n_published`, by its clock. */
void gm_extend_prices(gridmimic_observation *seen, int n_published);

#endif
