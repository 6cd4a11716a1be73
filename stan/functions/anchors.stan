// Anchored coordinates. The sampler moves a standard score z, and the latent value lies z standard
// deviations from the precision-weighted blend of its prior and a rough value from the data, its anchor.
// Every `anchored` function is a change of variables that adds its own log Jacobian, so anchors decide
// how fast the sampler mixes and never what the posterior is.

// An anchor of precision zero gives the non-centred form; a very precise one, the centred form.
vector anchored_lp(vector z, vector prior_mean, vector prior_precision,
                   vector anchor, vector anchor_precision) {
  vector[rows(z)] root = sqrt(prior_precision + anchor_precision);
  target += -sum(log(root));
  return prior_mean + (z + anchor_precision .* (anchor - prior_mean) ./ root) ./ root;
}

// For a positive value with the prior Normal+(centre, scale), anchored on the log scale.
vector anchored_positive_lp(vector z, vector centre, vector scale, vector log_anchor, vector anchor_precision) {
  vector[rows(z)] standard = centre ./ scale;
  // The prior's mode on the log scale, in units of `scale`.
  vector[rows(z)] peak = 0.5 * (standard + sqrt(square(standard) + 4));
  vector[rows(z)] logged = anchored_lp(z, log(peak .* scale), 1 + square(peak), log_anchor, anchor_precision);
  target += sum(logged);
  return exp(logged);
}

// Stretches the left tail of standard scores until its slope is `stretch` (1 or more), for a posterior
// that is narrow at its peak and as wide as its prior below it.
vector anchored_tail_lp(vector z, vector stretch) {
  vector[rows(z)] opening = exp(-1 - 0.6 * z) ./ stretch;
  target += sum(log((1 + stretch .* opening) ./ (1 + opening)));
  return z - (stretch - 1) / 0.6 .* log1p(opening);
}
