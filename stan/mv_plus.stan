// MV+: all periods together. A domain remembers its own deviation, and so does its sampling error.
// Both are sums of cosine waves with independent normal amplitudes. The estimates see only their sum, so
// the sampler moves that, and the true part is drawn from it exactly afterwards.
functions {
  #include functions/anchors.stan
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
  int<lower=1> T;                 // calendar periods, with or without rows
  int<lower=1> D;                 // domains
  array[N] int<lower=1, upper=T> period;
  array[N] int<lower=1, upper=D> domain;
  int<lower=1> S;
  matrix[T, S] seasons;           // yearly harmonics; zeros where a season cannot be seen
  vector[D] usual_n;              // a domain's harmonic mean
  vector[D] log_usual_count;      // its mean offset at the pooled rate
  matrix[T, D] rate_anchor;
  matrix[T * D, P] design_grid;
  vector<lower=0, upper=1>[D] trust;      // the share of periods in which it is sampled
  vector[D] excess_anchor;        // a rough log s at usual_n, before the bias
  vector<lower=0>[D] excess_anchor_precision;     // per unit of a
}
transformed data {
  matrix[T, T] waves = cosine_waves(T);
  matrix[T, T] lags = lag_weights(waves);
  matrix[T, S] season_waves = waves' * seasons;
  vector[T] season_spectrum = square(season_waves) * ones_vector(S);
  matrix[T, D] anchor_waves = waves' * rate_anchor;
  matrix[T * D, P] design_waves = to_matrix(waves' * to_matrix(design_grid, T, D * P), T * D, P);
  vector[M] log_n_above_usual = log(n ./ usual_n[domain[cell]]);
  array[N] int place;
  for (i in 1 : N) {
    place[i] = period[i] + T * (domain[i] - 1);
  }
}
parameters {
  vector[P] beta;
  real<lower=0> level_step;
  real<lower=0> common_season;
  real<lower=0> own_season;
  real<lower=0> tau;
  real<lower=0> tau_fresh;
  real logit_rho;
  real logit_rho_error;
  real logit_carry;
  real log_c;
  real alpha;
  real by_n;
  real<lower=0> omega;
  real log_k;
  real log_a;
  real atanh_kappa;
  vector[D] z_excess;
  vector[S] z_season;
  vector[T] z_trend;
  vector[T * D] z_sum;
  vector[A > 0 ? T * D : 0] z_split;      // only a benchmark tells the two parts from each other
}
transformed parameters {
  vector[D] usual_log_s = log_unit_cv2 + alpha - log(usual_n) + by_n * (log(usual_n) - typical_log_n);
  vector[D] log_s = anchored_lp(z_excess, usual_log_s, rep_vector(inv_square(omega), D),
                                excess_anchor + log(small_sample_bias(log_k, usual_n)),
                                exp(log_a) * excess_anchor_precision);
  vector[D] carried = inv_logit(logit_carry) * log1p_exp(log_s);
  vector[D] small_count = log1p_exp(log_c - log_usual_count);
  vector[T] effect_spectrum = square(tau) * ar1_spectrum(logit_rho, lags) + square(tau_fresh)
                              + square(own_season) * season_spectrum;
  vector[T] error_spectrum = ar1_spectrum(logit_rho_error, lags);
  vector[S] season;
  vector[T] trend;
  matrix[T, D] amplitude;         // of a domain's effect plus its carried error
  {
    matrix[T, D] prior = inv(outer_sum(effect_spectrum, small_count) + error_spectrum * carried');
    vector[D] fresh = expm1(inv_logit(-logit_carry) * log1p_exp(log_s)) + exp(-log_usual_count);
    matrix[T, D] measured = rep_matrix((trust ./ fresh)', T);
    matrix[T, D] unexplained = anchor_waves - to_matrix(design_waves * beta, T, D)
                               + one_hot_vector(T, 1) * (0.5 * sqrt(T) * carried)';
    matrix[T, D] weight = prior .* measured ./ (prior + measured);
    vector[T] level_precision = weight * ones_vector(D);
    vector[T] level_anchor = ((weight .* unexplained) * ones_vector(D)) ./ level_precision;
    vector[T] trend_prior = walk_precision(T, [1.4 * level_step]');

    vector[T] beside_trend = trend_prior .* level_precision ./ (trend_prior + level_precision);
    vector[S] season_precision = square(season_waves)' * beside_trend + 1e-12;
    season = anchored_lp(z_season, zeros_vector(S), rep_vector(inv_square(common_season), S),
                         (season_waves' * (beside_trend .* level_anchor)) ./ season_precision, season_precision);
    vector[T] trend_waves = anchored_lp(z_trend, zeros_vector(T), trend_prior,
                                        level_anchor - season_waves * season, level_precision);
    trend = waves * trend_waves;
    amplitude = to_matrix(anchored_lp(z_sum, zeros_vector(T * D), to_vector(prior),
                                      to_vector(unexplained - rep_matrix(trend_waves + season_waves * season, D)),
                                      to_vector(measured)), T, D);
  }
}
model {
  matrix[T, D] effect_variance = outer_sum(effect_spectrum, small_count);
  matrix[T, D] error_variance = error_spectrum * carried';
  vector[N] log_regression = log_offset + (trend + seasons * season)[period] + design * beta;
  vector[M] log_expected = log_regression[cell] + to_vector(waves * amplitude)[place[cell]]
                           - 0.5 * carried[domain[cell]];
  vector[M] s = exp(log_s[domain[cell]] + (by_n - 1) * log_n_above_usual);
  vector[M] expected_cv2 = (s + exp(-log_expected)) ./ small_sample_bias(log_k, n);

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
  logit_rho_error ~ normal(2.3, 0.5);
  logit_carry ~ normal(0, 0.7);
  to_vector(amplitude) ~ normal(0, sqrt(to_vector(effect_variance + error_variance)));

  alpha ~ normal(0, 1.5);
  by_n ~ normal(0.1, 0.15);
  omega ~ normal(0, 0.5);
  log_s ~ normal(usual_log_s, omega);

  log_k ~ normal(2.3, 0.7);
  log_a ~ normal(-1, 1.5);
  atanh_kappa ~ normal(0.2, 0.3);
  y ~ estimate_and_variance(log_expected, inv_logit(-logit_carry) * log1p(s), tanh(atanh_kappa),
                            cv2, exp(log_a) * (0.5 * n[with_cv2]), expected_cv2[with_cv2], own_cv2);
  if (A > 0) {
    matrix[T, D] effect = waves * first_part(amplitude, effect_variance, error_variance, z_split);
    z_split ~ std_normal();
    total_y ~ normal(totals(exp(log_regression + to_vector(effect)[place]), member, first_member, controlled),
                     total_se);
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
