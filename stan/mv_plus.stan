// MV+: all periods together. A domain remembers its own deviation, and so does its sampling error.
// Both are sums of waves with independent normal amplitudes. The estimates see only their sum, so
// the sampler moves that, and the true part is drawn from it exactly afterwards.
functions {
  #include functions/anchors.stan
  #include functions/panels.stan
  #include functions/spectra.stan
  #include functions/totals.stan
  #include functions/variances.stan
  #include functions/overdispersion.stan
  #include functions/walks.stan
}
data {
  #include data/regression.stan
  #include data/aggregates.stan
  #include data/counts.stan
  #include data/variances.stan
  #include data/plus.stan
  #include data/panel.stan
}
transformed data {
  vector[T] flat_waves = waves' * ones_vector(T);
  matrix[T, T] lags = lag_weights(waves);
  matrix[T, S] season_waves = waves' * seasons;
  vector[T] season_spectrum = square(season_waves) * ones_vector(S);
  matrix[T, D] anchor_waves = waves' * rate_anchor;
  matrix[T * D, P] design_waves = to_matrix(waves' * to_matrix(design_grid, T, D * P), T * D, P);
  vector[M] log_n_above_usual = log(n ./ usual_n[domain[cell]]);
  vector[M] poisson_cv2 = exp(-log_offset[cell]);
}
parameters {
  vector[P] beta;
  real<lower=0> level_step;
  real<lower=0> common_season;
  real own_season;
  real<lower=0> tau;
  real tau_fresh;
  real logit_rho;
  real logit_rho_error;
  real logit_carry;
  real log_c;
  real alpha;
  real by_n;
  real<lower=0> omega_reported;
  real<lower=0> omega;
  real log_k;
  real log_a;
  real atanh_kappa;
  vector[D] z_reported;
  vector[D] z_excess;
  vector[S] z_season;
  vector[T] z_trend;
  vector[T * D] z_sum;
  vector[A > 0 ? T * D : 0] z_split;      // only a benchmark tells the two parts from each other
}
transformed parameters {
  vector[D] usual_log_s = log_unit_cv2 + alpha - log(usual_n) + by_n * (log(usual_n) - typical_log_n);
  // A domain's reported variances have a level of their own, because the same units are behind them.
  vector[D] log_reported = anchored_lp(z_reported, usual_log_s,
                                       rep_vector(inv(square(omega) + square(omega_reported)), D),
                                       reported_anchor + log(small_sample_bias(log_k, usual_n)),
                                       exp(log_a) * reported_anchor_precision);
  vector[D] log_s = anchored_lp(z_excess,
                                usual_log_s + (log_reported - usual_log_s) / (1 + square(omega_reported / omega)),
                                rep_vector(inv_square(omega) + inv_square(omega_reported), D),
                                scatter_anchor - log_inv_logit(-logit_carry), scatter_anchor_precision);
  // A sample that happens to be calm can still be far off for months, so half rests on what its n implies.
  vector[D] carried = 0.5 * inv_logit(logit_carry)
                      * (log1p_exp(log_s) + log1p_exp(usual_log_s + 0.5 * square(omega)));
  vector[D] small_count = log1p_exp(log_c - log_usual_count);
  vector[T] effect_spectrum = square(tau) * ar1_spectrum(logit_rho, lags) + square(tau_fresh)
                              + square(own_season) * season_spectrum;
  vector[T] error_spectrum = ar1_spectrum(logit_rho_error, lags);
  vector[S] season;
  vector[T] trend;
  matrix[T, D] amplitude;         // of a domain's effect plus its carried error
  real log_likelihood;            // here because it shares its terms with the anchors
  {
    real kappa = tanh(atanh_kappa);
    real fresh = inv_logit(-logit_carry);
    vector[M] with_n = exp((by_n - 1) * log_n_above_usual);
    vector[M] g = fresh * log1p(exp(log_s)[domain[cell]] .* with_n);
    vector[M] link = kappa * has_cv2 .* sqrt(g);
    vector[V] shape = exp(log_a) * (0.5 * n[with_cv2]);
    vector[V] expected_cv2 = ((exp(log_reported)[domain[cell]] .* with_n + poisson_cv2)
                              ./ small_sample_bias(log_k, n))[with_cv2];
    vector[M] shift = linked_error(link, surprise(cv2, shape, expected_cv2, own_cv2));

    matrix[T, D] anchor = anchor_waves - to_matrix(design_waves * beta, T, D)
                          - waves' * to_matrix(append_row(shift, 0)[seen], T, D)
                          + flat_waves * (0.5 * carried)';
    vector[D] noise = expm1((1 - square(kappa)) * fresh * log1p_exp(log_s)) + exp(-log_usual_count);
    matrix[T, D] measured = rep_matrix((trust ./ noise)', T);
    matrix[T, D] precision = inv(outer_sum(effect_spectrum, small_count) + error_spectrum * carried');
    matrix[T, 2] common = common_anchor(anchor, measured, precision);
    vector[T] trend_precision = walk_precision(T, [1.4 * level_step]');
    season = anchored_season_lp(z_season, common_season, season_waves, common, trend_precision);
    vector[T] trend_waves = anchored_lp(z_trend, zeros_vector(T), trend_precision,
                                        common[ : , 1] - season_waves * season, common[ : , 2]);
    trend = waves * trend_waves;
    amplitude = anchored_grid_lp(z_sum, precision, anchor - rep_matrix(trend_waves + season_waves * season, D),
                                 measured);

    vector[N] log_expected = log_offset + (trend + seasons * season)[period] + design * beta
                             + to_vector(waves * amplitude)[place] - 0.5 * carried[domain];
    log_likelihood = overdispersed_lpdf(y | log_expected[cell] + shift, expm1(g - square(link)));
    if (V > 0) {
      log_likelihood += reported_cv2_lpdf(cv2 | shape, expected_cv2);
    }
  }
}
model {
  matrix[T, D] effect_variance = outer_sum(effect_spectrum, small_count);
  matrix[T, D] error_variance = error_spectrum * carried';

  beta ~ std_normal();
  level_step ~ lognormal(log(0.05), 0.7);
  trend[1] ~ std_normal();
  if (T > 1) {
    trend[2 : T] - trend[1 : T - 1] ~ student_t(3, 0, level_step);
  }
  common_season ~ normal(0, 0.2);
  season ~ normal(0, common_season);

  tau ~ lognormal(log(0.3), 0.5);
  tau_fresh ~ student_t(3, 0, 0.1);
  own_season ~ student_t(3, 0, 0.05);
  log_c ~ normal(log_c_centre, 1);
  logit_rho ~ normal(3, 1);
  logit_rho_error ~ normal(3, 0.5);
  logit_carry ~ normal(0, 0.5);
  to_vector(amplitude) ~ normal(0, sqrt(to_vector(effect_variance + error_variance)));

  alpha ~ normal(0, 1.5);
  by_n ~ normal(0.1, 0.15);
  omega ~ normal(0, 0.5);
  log_s ~ normal(usual_log_s, omega);
  omega_reported ~ normal(0, 1);
  log_reported ~ normal(log_s, omega_reported);

  log_k ~ normal(2.3, 0.7);
  log_a ~ normal(-1, 1.5);
  atanh_kappa ~ normal(0.2, 0.3);
  target += log_likelihood;
  if (A > 0) {
    matrix[T, D] effect = waves * first_part(amplitude, effect_variance, error_variance, z_split);
    vector[N] log_theta = log_offset + (trend + seasons * season)[period] + design * beta
                          + to_vector(effect)[place];
    z_split ~ std_normal();
    total_y ~ normal(totals(exp(log_theta), member, first_member, controlled), total_se);
  }
}
generated quantities {
  vector[T] level = trend + seasons * season;
  vector[N] lambda;
  {
    vector[T * D] z;
    if (A > 0) {
      z = z_split;
    } else {
      z = to_vector(normal_rng(zeros_vector(T * D), 1));
    }
    matrix[T, D] effect = waves * first_part(amplitude, outer_sum(effect_spectrum, small_count),
                                             error_spectrum * carried', z);
    lambda = level[period] + design * beta + to_vector(effect)[place];
  }
}
