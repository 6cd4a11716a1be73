// CS: one period, with the estimates and their variances modelled together.
//
//   y = 0 with chance p0 = (1 + kappa theta / pooled)^-n, where log kappa ~ Normal(0, 3^2), and otherwise
//   y ~ Poisson(m epsilon)              log epsilon ~ Normal(-phi^2 / 2, phi^2)      m = theta / (1 - p0)
//   In a fit with no zeros p0 = 0, which is the paper's model.
//
//   theta = X exp(lambda) for a domain, and the sum of its domains' for an aggregate
//   lambda ~ Normal(beta . z, tau^2)    beta ~ Normal(0, sigma_beta^2)    sigma_beta, tau ~ half-t3(0, 1)
//
//   v / y^2 ~ Gamma(shape = a n / 2, mean = (1 / m + exp(phi^2) - 1) / b),  with b = 1 for a domain
//   phi ~ Normal+(gamma / sqrt(n), phi_scale^2)
//   gamma, sqrt(a) ~ Normal+(0, 1), one of each for each level            b ~ Normal(0, 10^2), b >= 1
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
  vector[Z > 0] log_kappa;
  vector[P] z_beta;
  vector[N] z_rate;
  vector[M] z_phi;
  vector[M] z_count;
}
transformed parameters {
  // The sampler's coordinates. Nothing here changes the posterior.
  vector[P] beta;
  vector[M] phi;
  vector[N] lambda;
  real log_jacobian;
  {
    vector[P + 1] placed_beta = anchored(z_beta, zeros_vector(P), inv_square(sigma_beta),
                                         beta_anchor, beta_anchor_precision);
    beta = value_of(placed_beta);
    vector[M + 1] placed_phi = anchored_positive(z_phi, gamma[level] .* inv_sqrt(n), rep_vector(phi_scale, M),
                                                 phi_anchor * [1, log(b), inv(b)]',
                                                 square(sqrt_a)[level] .* phi_anchor_precision);
    phi = value_of(placed_phi);
    vector[N] phi2 = square(phi[own]);
    vector[N + 1] placed_lambda = anchored(z_rate, design * beta, rep_vector(inv_square(tau), N),
                                           rate_anchor + 0.5 * phi2, trust ./ (phi2 + count_noise));
    lambda = value_of(placed_lambda);
    log_jacobian = jacobian_of(placed_beta) + jacobian_of(placed_phi) + jacobian_of(placed_lambda);
  }
}
model {
  vector[N] domain_theta = exp(log_offset + lambda);
  vector[M] theta = append_row(domain_theta, totals(domain_theta, member, first_member, controlled))[cell];
  vector[M] log_p0 = log_chance_of_none(theta, pooled, respondents, log_kappa);
  vector[M] m = theta ./ -expm1(log_p0);
  vector[M] phi2 = square(phi);
  vector[M] expected_cv2 = (inv(m) + expm1(phi2)) ./ understated(b, level);

  sigma_beta ~ student_t(3, 0, 1);
  beta ~ normal(0, sigma_beta);
  tau ~ student_t(3, 0, 1);
  lambda ~ normal(design * beta, tau);

  gamma ~ std_normal();
  sqrt_a ~ std_normal();
  b ~ normal(0, 10);
  phi ~ positive_normal(gamma[level] .* inv_sqrt(n), rep_vector(phi_scale, M));

  log_kappa ~ normal(0, 3);
  y ~ poisson_lognormal(m, phi2, log_p0, z_count, zeros, positives);
  cv2 ~ reported_cv2(square(sqrt_a)[level[with_cv2]] .* (0.5 * n[with_cv2]), expected_cv2[with_cv2]);

  target += log_jacobian;
}
