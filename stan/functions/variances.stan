// Reported variances, as squared coefficients of variation cv2 = v / y^2.

// cv2 ~ Gamma(shape, mean = expected), less terms in cv2 alone.
real reported_cv2_lpdf(vector cv2, vector shape, vector expected) {
  vector[rows(cv2)] scaled = shape .* cv2 ./ expected;
  return dot_product(shape, log(scaled)) - sum(scaled) - sum(lgamma(shape));
}

// Normal(centre, scale) truncated at zero, normalised on the log scale because centre may be negative.
real positive_normal_lpdf(vector x, vector centre, vector scale) {
  return normal_lpdf(x | centre, scale) - std_normal_lcdf(centre ./ scale);
}

// The phi^2 at which the variance of y is v, kept smooth where v is not above theta.
vector matching_phi2(vector v, vector theta) {
  vector[rows(v)] w = v ./ theta - 1;
  // This is (w + sqrt(w^2 + 0.01)) / 2; w is above -1, so nothing cancels badly.
  return log1p(0.5 * (w + sqrt(square(w) + 0.01)) ./ theta);
}

// How many times too small a reported variance is: 1 for domains (level 1), and b for aggregates.
vector understated(real b, array[] int level) {
  return 1 + (b - 1) * fmin(to_vector(level) - 1, 1);
}
