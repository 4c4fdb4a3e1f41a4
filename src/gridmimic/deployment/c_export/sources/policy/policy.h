/* The three stages of a policy. An export has the first and last of one kind of policy. */
#ifndef GM_POLICY_H
#define GM_POLICY_H

#include "../data/data.h"

/* The network's input, before standardisation. */
void gm_features(const gridmimic_observation *seen, float *features);

/* output_mean + output_scale * layers((features - input_mean) * input_gain) */
void gm_forward(const float *features, float *outputs);

/* What the outputs ask for. It is not safe until it is projected. */
void gm_wanted_action(const gridmimic_observation *seen, const float *features,
                      const float *outputs, gridmimic_action *action);

#endif
