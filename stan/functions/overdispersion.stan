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

// For each estimate, how far its reported cv lies above what was expected of it; 0 where it has none.
// The mean is 0 and the variance 1 when cv2 ~ Gamma(shape, mean = expected), for the mean of the root
// is within 3% of Gamma(shape + 1/2) / Gamma(shape) / sqrt(shape).
vector surprise(vector cv2, vector shape, vector expected, array[] int own_cv2) {
  if (rows(cv2) == 0) {
    return zeros_vector(size(own_cv2));
  }
  vector[rows(cv2)] mean_root2 = shape ./ (shape + 0.25 + inv(14.6 + 32 * shape));
  return append_row((sqrt(cv2 ./ expected) - sqrt(mean_root2)) ./ sqrt(1 - mean_root2), 0)[own_cv2];
}

// A sample that caught a large unit overstates both its estimate and its cv. This is the part of the
// error of log y that goes with the surprise. `link` is its standard deviation, and its exponential
// has a mean of about one.
vector linked_error(vector link, vector cv_surprise) {
  return link .* (cv_surprise - 0.5 * link);
}
