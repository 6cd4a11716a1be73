// Anchored coordinates. The sampler moves a standard score z, and the latent value lies z standard
// deviations from the precision-weighted blend of its prior and a rough value from the data, its anchor.
//
// Each `anchored` function is a change of variables. It gives a "placed" vector: the values, and after them
// the log Jacobian (stanli has no tuples). A program adds that Jacobian in its model block, so anchors
// decide how fast the sampler mixes and never what the posterior is.

// The values in a placed vector.
vector value_of(vector placed) {
  return placed[1 : rows(placed) - 1];
}

// The log Jacobian in a placed vector.
real jacobian_of(vector placed) {
  return placed[rows(placed)];
}

// Takes scores, and the mean and precision of a normal prior and of an anchor. Gives the values, placed.
// An anchor of precision zero gives the non-centred form; a very precise one, the centred form.
vector anchored(vector z, vector prior_mean, vector prior_precision, vector anchor, vector anchor_precision) {
  vector[rows(z)] root = sqrt(prior_precision + anchor_precision);
  return append_row(prior_mean + (z + anchor_precision .* (anchor - prior_mean) ./ root) ./ root,
                    -sum(log(root)));
}

// The same for positive values with the prior Normal+(centre, scale), and an anchor on the log scale.
vector anchored_positive(vector z, vector centre, vector scale, vector log_anchor, vector anchor_precision) {
  int N = rows(z);
  vector[N] standard = centre ./ scale;
  // The prior's mode on the log scale, in units of `scale`: the root of x^2 - standard x - 1.
  vector[N] peak = 0.5 * (standard + sqrt(square(standard) + 4));
  vector[N + 1] logged = anchored(z, log(peak .* scale), 1 + square(peak), log_anchor, anchor_precision);
  // The sum is that of the log values, which is the Jacobian of exp, and of the Jacobian so far.
  return append_row(exp(value_of(logged)), sum(logged));
}

// Takes scores, and gives them, placed, with their left tail stretched until its slope is `stretch` (1 or
// more). It is for a posterior that is narrow at its peak and as wide as its prior below it.
vector anchored_tail(vector z, vector stretch) {
  // How soon and how fast the tail opens. Both were chosen for speed.
  real onset = 1;
  real pace = 0.6;
  vector[rows(z)] opening = exp(-onset - pace * z) ./ stretch;
  return append_row(z - (stretch - 1) / pace .* log1p(opening),
                    sum(log((1 + stretch .* opening) ./ (1 + opening))));
}

// Takes scores, and gives them, placed, each bent by a rising curve of its own, for a posterior that is far from
// normal. The curve is a line, line[ : , 1] + line[ : , 2] z, whose slope gains line[ : , 3] far to the left, plus
// soft steps of these heights, middles and sharpness.
vector anchored_curve(vector z, matrix line, matrix height, matrix middle, matrix sharpness) {
  vector[cols(height)] each = ones_vector(cols(height));
  matrix[rows(z), cols(height)] climbed = inv_logit((rep_matrix(z, cols(height)) - middle) .* sharpness);
  matrix[rows(z), cols(height)] gained = height .* climbed;
  vector[rows(z)] left = 4 * (-3.5 - z);
  return append_row(line[ : , 1] + line[ : , 2] .* z - line[ : , 3] .* log1p_exp(left) / 4 + gained * each,
                    sum(log(line[ : , 2] + line[ : , 3] .* inv_logit(left)
                            + (gained .* (1 - climbed) .* sharpness) * each)));
}
