/* The multilayer perceptron with its standardisation. */
#include "activations.h"
#include "policy.h"

typedef const float row[GM_BLOCK];

/* Up to four vectors of a block share each input, and all their sums still fit in registers. */
enum { N_VECTORS = GM_LANES < 4 ? 4 : GM_BLOCK / GM_LANES, GROUP = N_VECTORS * GM_LANES };

static inline void add_input(gm_lanes *sums, float input, const float *weights) {
    for (int v = 0; v < N_VECTORS; v++) sums[v] += input * gm_load(&weights[v * GM_LANES]);
}

/* A group of a block's outputs, from `first` on. In two sums, so that fewer additions wait. */
static inline void weighted_sums(row *block, int first, const float *inputs, int n_inputs,
                                 float *outputs) {
    row *weights = block + 1;
    gm_lanes even[N_VECTORS], odd[N_VECTORS];
    for (int v = 0; v < N_VECTORS; v++) {
        even[v] = gm_load(&block[0][first + v * GM_LANES]);
        odd[v] = gm_all(0);
    }
    for (int i = 0; i + 1 < n_inputs; i += 2) {
        add_input(even, inputs[i], &weights[i][first]);
        add_input(odd, inputs[i + 1], &weights[i + 1][first]);
    }
    if (n_inputs % 2) add_input(even, inputs[n_inputs - 1], &weights[n_inputs - 1][first]);
    for (int v = 0; v < N_VECTORS; v++) gm_store(&outputs[v * GM_LANES], even[v] + odd[v]);
}

void gm_forward(const float *features, float *outputs) {
    static const int widths[] = {GM_WIDTHS};
    float work[2][(GM_WIDEST + GM_BLOCK - 1) / GM_BLOCK * GM_BLOCK] GM_ALIGNED;
    float *in = work[0], *out = work[1];
    for (int i = 0; i < GM_N_FEATURES; i++)
        in[i] = (features[i] - gm_input_mean[i]) * gm_input_gain[i];

    row *blocks = gm_layers;
    for (int layer = 1; layer < GM_COUNT(widths); layer++) {
        int n_in = widths[layer - 1], n_out = widths[layer];
        for (int j = 0; j < n_out; j += GROUP)
            weighted_sums(blocks + j / GM_BLOCK * (1 + n_in), j % GM_BLOCK, in, n_in, &out[j]);
        if (layer < GM_COUNT(widths) - 1)
            for (int j = 0; j < n_out; j += GM_LANES)
                gm_store(&in[j], gm_activation(gm_load(&out[j])));
        blocks += (n_out + GM_BLOCK - 1) / GM_BLOCK * (1 + n_in);
    }
    for (int j = 0; j < GM_N_OUTPUTS; j++)
        outputs[j] = gm_output_mean[j] + gm_output_scale[j] * out[j];
}
