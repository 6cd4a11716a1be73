// Series as sums of orthonormal waves with independent normal amplitudes. A grid is waves by domains.

// Takes the logit of an autocorrelation, the lags between periods, and the weight of each lag in each wave.
// Gives the variance of each wave in an AR(1) series of unit variance.
vector ar1_spectrum(real logit_rho, vector lag, matrix lag_weight) {
  return lag_weight * exp(log_inv_logit(logit_rho) * lag);
}

// Takes series as periods by domains, a value for each period and one for each domain. Gives their sums, down
// each domain's periods.
vector on_grid(matrix series, vector by_period, vector by_domain) {
  return to_vector(series + rep_matrix(by_period, rows(by_domain)) + rep_matrix(by_domain', rows(by_period)));
}

// Takes the prior chance of a jump, the links of estimates less their centres, the variances of those after a
// jump, and what turns their normal log density into a ratio to that with no jump. Gives the log odds.
vector jump_log_odds(vector chance, vector residual, vector variance, vector log_ratio) {
  return logit(chance) + log_ratio - 0.5 * (log(variance) + square(residual) ./ variance);
}

// Takes the sum of two independent normal parts, its variance, that of the second part, and scores. Gives the
// first part, that many standard deviations from its mean given the sum.
matrix first_part(matrix total, matrix variance, matrix second_variance, vector z) {
  matrix[rows(total), cols(total)] share = 1 - second_variance ./ variance;
  return share .* total + sqrt(share .* second_variance) .* to_matrix(z, rows(total), cols(total));
}

// Takes rough amplitudes and their precisions, as grids. Gives two columns: each wave's rough common level,
// and the precision of that.
matrix common_anchor(matrix anchor, matrix precision) {
  vector[rows(anchor)] evidence = precision * ones_vector(cols(anchor));
  return append_col(((precision .* anchor) * ones_vector(cols(anchor))) ./ evidence, evidence);
}

// Takes scores, their prior's spread, the harmonics as waves, `common_anchor` and the trend's precision.
// Gives the harmonics' amplitudes, anchored on what the trend is too smooth to explain, and placed.
vector anchored_season(vector z, real spread, matrix season_waves, matrix common, vector trend_precision) {
  int S = rows(z);
  vector[rows(common)] beside_trend = trend_precision .* common[ : , 2] ./ (trend_precision + common[ : , 2]);
  vector[S] precision = square(season_waves)' * beside_trend + 1e-12;     // never zero, to divide by
  return anchored(z, zeros_vector(S), rep_vector(inv_square(spread), S),
                  (season_waves' * (beside_trend .* common[ : , 1])) ./ precision, precision);
}
