// CS: one period, with the estimates and their variances modelled together.
functions {
  #include functions/anchors.stan
  #include functions/counts.stan
  #include functions/totals.stan
  #include functions/variances.stan
}
data {
  #include data/regression.stan
  #include data/aggregates.stan
  #include data/counts.stan
  #include data/rates.stan
  #include data/variances.stan
  #include data/levels.stan
  real<lower=0> phi_scale;
  vector[P] beta_anchor;
  vector<lower=0>[P] beta_anchor_precision;
}
parameters {
  vector<lower=0>[P] sigma_beta;
  real<lower=0> tau;
  vector<lower=0>[L] gamma;
  vector<lower=0>[L] sqrt_a;
  real<lower=1> b;
  vector[P] z_beta;
  vector[N] z_rate;
  vector[M] z_phi;
  vector[M] z_count;
}
transformed parameters {
  vector[P] beta = anchored_lp(z_beta, zeros_vector(P), inv_square(sigma_beta), beta_anchor, beta_anchor_precision);
  vector[M] phi = anchored_positive_lp(z_phi, gamma[level] .* inv_sqrt(n), rep_vector(phi_scale, M),
                                       phi_anchor * [1, log(b), inv(b)]',
                                       square(sqrt_a)[level] .* phi_anchor_precision);
  vector[N] lambda = anchored_lp(z_rate, design * beta, rep_vector(inv_square(tau), N),
                                 rate_anchor + 0.5 * square(phi[own]),
                                 trust ./ (square(phi[own]) + count_noise));
}
model {
  vector[N] domain_theta = exp(log_offset + lambda);
  vector[M] theta = append_row(domain_theta, totals(domain_theta, member, first_member, controlled))[cell];
  vector[M] phi2 = square(phi);
  vector[M] expected_cv2 = (inv(theta) + expm1(phi2)) ./ understated(b, level);

  sigma_beta ~ student_t(3, 0, 1);
  beta ~ normal(0, sigma_beta);
  tau ~ student_t(3, 0, 1);
  lambda ~ normal(design * beta, tau);

  gamma ~ std_normal();
  sqrt_a ~ std_normal();
  b ~ normal(0, 10);
  phi ~ positive_normal(gamma[level] .* inv_sqrt(n), rep_vector(phi_scale, M));

  y ~ poisson_lognormal(theta, phi2, z_count, zeros, positives);
  cv2 ~ reported_cv2(square(sqrt_a)[level[with_cv2]] .* (0.5 * n[with_cv2]), expected_cv2[with_cv2]);
}
generated quantities {
}
