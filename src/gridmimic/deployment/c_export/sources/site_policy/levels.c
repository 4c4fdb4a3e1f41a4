/* How much stored energy the forecasts have a better use for than the present price.
 *
 * Say that a stored kWh is worth p. A later step then discharges if its price beats p, or if its
 * load is above the cap on import, and charges if its power is cheaper than p. Going back in time,
 * add what each step takes out and subtract what it puts in, within the battery's range. What
 * remains is the level below which a kWh is worth more than p.
 *
 * The network gets the levels for several p, and for duller and brighter days. */
#include "../policy/lanes.h"
#include "layout.h"

enum { BUYING, USING, STORING, SELLING, NEEDING, SPILLING };
#define TIE 0.002f /* above 0, a later step at the same price counts as cheaper */

/* What p is, a share of the typical price to add to it, and factors on load and renewable power. */
static const struct {
    int kind;
    float margin, load_factor, renewable_factor;
} cases[GM_N_LEVELS] = {
    {BUYING, TIE, 1, 1},         {USING, TIE, 1, 1},        {STORING, -TIE, 1, 1},
    {SELLING, -TIE, 1, 1},       {BUYING, -TIE, 1, 1},      {BUYING, 0.1f, 1, 1},
    {USING, -0.1f, 1, 1},        {BUYING, TIE, 1.2f, 0.6f}, {BUYING, -TIE, 1.2f, 0.6f},
    {BUYING, -TIE, 0.85f, 1.3f}, {USING, TIE, 1.2f, 0.6f},  {STORING, -TIE, 1.2f, 0.6f},
    {SELLING, -TIE, 1.2f, 0.6f}, {NEEDING, 0, 1, 1},        {NEEDING, 0, 1.3f, 0.6f},
    {SPILLING, TIE, 1, 1},
};

/* For each level: the prices that are cheap and dear beside its p, and its share of the battery. */
typedef struct {
    float cheap[GM_N_LEVELS], dear[GM_N_LEVELS], share[GM_N_LEVELS];
    float load_factor[GM_N_LEVELS], renewable_factor[GM_N_LEVELS];
} columns;

static void start_at_the_end(const gm_blocks *blocks, columns *all) {
    double buy = blocks->buy_price[0], size = blocks->price_size, wear = gm_site.wear_cost;
    double sell = gm_site.export_max_kw > 0 ? gm_max(blocks->sell_price[0], 0) : 0;
    double inward = gm_site.charge_efficiency, outward = gm_site.discharge_efficiency;
    double worths[] = {
        [BUYING] = (buy + wear) / inward,
        [USING] = (buy - wear) * outward,
        [STORING] = (sell + wear) / inward,
        [SELLING] = (sell - wear) * outward,
        [NEEDING] = 1e20,
        [SPILLING] = wear / inward,
    };
    for (int i = 0; i < GM_N_LEVELS; i++) {
        double worth = worths[cases[i].kind] + cases[i].margin * size;
        all->cheap[i] = (float)(worth * inward - wear);
        all->dear[i] = (float)(worth / outward + wear);
        all->share[i] =
            (float)gm_clip(0.5 + 2 * (blocks->mean_price * outward - worth) / size, 0, 1);
        all->load_factor[i] = cases[i].load_factor;
        all->renewable_factor[i] = cases[i].renewable_factor;
    }
}

void gm_fill_levels(const gm_blocks *blocks, double cap_kw, float *levels) {
    columns all;
    start_at_the_end(blocks, &all);
    double share_per_kw = GM_BLOCK_HOURS / (gm_site.max_kwh - gm_site.min_kwh);
    float per_charge = (float)(share_per_kw * gm_site.charge_efficiency);
    float per_discharge = (float)(share_per_kw / gm_site.discharge_efficiency);
    float most_in_kw = (float)gm_site.charge_max_kw, most_out_kw = (float)gm_site.discharge_max_kw;
    float most_export_kw = (float)-gm_site.export_max_kw;
    const gm_lanes zero = gm_all(0), import_kw = gm_all((float)cap_kw);

    for (int block = GM_N_BLOCKS; block > 0; block--) {
        bool may_sell = blocks->sell_price[block] > 0 && most_export_kw < 0;
        gm_lanes export_kw = gm_all(may_sell ? most_export_kw : 0);
        gm_lanes sell = gm_all(may_sell ? blocks->sell_price[block] : 0);
        gm_lanes buy = gm_all(blocks->buy_price[block]);
        for (int i = 0; i < GM_N_LEVELS; i += GM_LANES) {
            gm_lanes cheap = gm_load(&all.cheap[i]), dear = gm_load(&all.dear[i]);
            gm_lanes net_kw = gm_load(&all.load_factor[i]) * blocks->load_kw[block] -
                              gm_load(&all.renewable_factor[i]) * blocks->renewable_kw[block];
            /* The exchange up to which charging pays, and that down to which discharging does. */
            gm_lanes charging_kw = gm_if_less(zero, cheap, export_kw, gm_all(-1e30f));
            charging_kw = gm_if_less(sell, cheap, zero, charging_kw);
            charging_kw = gm_if_less(buy, cheap, import_kw, charging_kw);
            gm_lanes discharging_kw = gm_if_less(dear, buy, zero, import_kw);
            discharging_kw = gm_if_less(dear, sell, export_kw, discharging_kw);
            gm_lanes in_kw = gm_clipped(charging_kw - net_kw, 0, most_in_kw);
            gm_lanes out_kw = gm_clipped(net_kw - discharging_kw, 0, most_out_kw);
            gm_lanes share = gm_load(&all.share[i]) + per_discharge * out_kw - per_charge * in_kw;
            gm_store(&all.share[i], gm_clipped(share, 0, 1));
        }
    }
    for (int i = 0; i < GM_N_LEVELS; i++) levels[i] = 2 * all.share[i] - 1;
}
