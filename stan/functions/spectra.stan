// The variance that a stationary series gives each of a set of orthonormal waves.

// Row k, column h + 1: the weight of the covariance at lag h in the variance of wave k.
matrix lag_weights(matrix waves) {
  int T = rows(waves);
  matrix[T, T] weights;
  for (h in 0 : T - 1) {
    weights[ : , h + 1] = (h == 0 ? 1 : 2) * (waves[1 : T - h] .* waves[1 + h : T])' * ones_vector(T - h);
  }
  return weights;
}

// For an AR(1) series of unit variance.
vector ar1_spectrum(real logit_rho, matrix weights) {
  return weights * exp(log_inv_logit(logit_rho) * linspaced_vector(rows(weights), 0, rows(weights) - 1));
}

// Given the sum of two independent normal parts, the first of them, at z standard deviations from its mean.
matrix first_part(matrix total, matrix first_variance, matrix second_variance, vector z) {
  matrix[rows(total), cols(total)] share = first_variance ./ (first_variance + second_variance);
  return share .* total + sqrt(share .* second_variance) .* to_matrix(z, rows(total), cols(total));
}

matrix outer_sum(vector down, vector across) {
  return rep_matrix(down, rows(across)) + rep_matrix(across', rows(down));
}
