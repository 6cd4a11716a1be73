// The likelihood of CS+ and MV+. Terms in y alone are left out.

// A negative binomial with variance expected + excess * expected^2, for any y >= 0.
real overdispersed_lpdf(vector y, vector log_expected, vector excess) {
  vector[rows(y)] size = inv(excess);
  vector[rows(y)] odds = exp(log_expected) .* excess;
  return sum(lgamma(y + size) - lgamma(size)) - dot_product(size, log1p(odds))
         - dot_product(y, log1p(inv(odds)));
}

// How many times too small a reported variance is. The bias vanishes as n grows past k.
vector small_sample_bias(real log_k, vector n) {
  return 1 + exp(log_k) ./ n;
}

// How far a reported cv lies above what was expected of it, with mean 0 and variance 1 when
// cv2 ~ Gamma(shape, mean = expected). The mean of the root is within 3% of Gamma(k + 1/2) / Gamma(k) / sqrt(k).
vector surprise(vector cv2, vector shape, vector expected) {
  vector[rows(cv2)] mean_root2 = shape ./ (shape + 0.25 + inv(14.6 + 32 * shape));
  return (sqrt(cv2 ./ expected) - sqrt(mean_root2)) ./ sqrt(1 - mean_root2);
}

// Estimates and their reported variances. A sample that caught a large unit overstates both, so the
// error of log y, whose variance is g, has correlation kappa with the surprise in its cv.
real estimate_and_variance_lpdf(vector y, vector log_expected, vector g, real kappa,
                                vector cv2, vector shape, vector expected_cv2, array[] int own_cv2) {
  int V = rows(cv2);
  if (V == 0) {
    return overdispersed_lpdf(y | log_expected, expm1(g));
  }
  vector[rows(y)] explained = square(kappa) * g .* fmin(V + 1 - to_vector(own_cv2), 1);
  vector[rows(y)] shift = kappa * sqrt(g) .* append_row(surprise(cv2, shape, expected_cv2), 0)[own_cv2];
  return reported_cv2_lpdf(cv2 | shape, expected_cv2)
         + overdispersed_lpdf(y | log_expected + shift - 0.5 * explained, expm1(g - explained));
}
