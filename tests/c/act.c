/* Observations in, as they lie in memory. For each, a row of doubles out: whether there is an
 * action, the action, the features and the network's outputs. */
#include <stdio.h>

#include "policy/policy.h"

static void put(double value) { fwrite(&value, sizeof value, 1, stdout); }

int main(void) {
    gridmimic_observation seen;
    while (fread(&seen, sizeof seen, 1, stdin) == 1) {
        gridmimic_action action = {{0}, 0, 0, 0};
        float features[GM_N_FEATURES] = {0}, outputs[GM_N_OUTPUTS] = {0};
        bool has_action = gm_act(&seen, features, outputs, &action);
        if (has_action) gm_forward(features, outputs); /* without the decoder's anchors */
        put(has_action);
        for (int i = 0; i < GRIDMIMIC_N_GENERATORS; i++) put(action.generator_kw[i]);
        put(action.grid_kw);
        put(action.curtailment);
        put(action.renewable_limit_kw);
        for (int i = 0; i < GM_N_FEATURES; i++) put(features[i]);
        for (int i = 0; i < GM_N_OUTPUTS; i++) put(outputs[i]);
    }
    return 0;
}
