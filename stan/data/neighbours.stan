// The spatial effect is a sum of K patterns, each given at K knots. Without neighbours, K is 0.
int<lower=0> K;
matrix[K, K] patterns;            // knots by patterns
// Each domain takes a weighted mean of the knots near it.
int<lower=0> spatial_domains;     // all the domains, or none
array[spatial_domains + 1] int first_knot;
array[first_knot[spatial_domains + 1] - 1] int knot;
vector[first_knot[spatial_domains + 1] - 1] knot_weight;
// Anchors.
vector[K] pattern_anchor;                 // the rough amplitudes, where beta is beta_anchor
matrix[K, P] pattern_anchor_slopes;       // how they fall as beta rises
vector<lower=0>[K] pattern_anchor_share;  // their precisions, as shares of the sum of the domains'
