/* The policy's stages. All but the network are in data/kernels.c. */
#ifndef GM_POLICY_H
#define GM_POLICY_H

#include "../data/data.h"

/* output_mean + output_scale * layers((features - input_mean) * input_gain) */
void gm_forward(const float *features, float *outputs);

/* `gridmimic_act`, which also leaves the network's input and its whole outputs. */
bool gm_act(const gridmimic_observation *seen, float *features, float *outputs,
            gridmimic_action *action);

#endif
