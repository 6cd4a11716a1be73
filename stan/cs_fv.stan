// CS-FV: one period, with the reported variances taken as known.
//
//   y = 0 with chance p0 = (1 + kappa theta / pooled)^-n, where log kappa ~ Normal(0, 3^2), and otherwise
//   y ~ Poisson(m epsilon)              log epsilon ~ Normal(-phi^2 / 2, phi^2)      m = theta / (1 - p0)
//   In a fit with no zeros p0 = 0, which is the paper's model.
//
//   theta = X exp(lambda) for a domain, and the sum of its domains' for an aggregate
//   lambda ~ Normal(beta . z, tau^2)    beta ~ Normal(0, sigma_beta^2)    sigma_beta, tau ~ half-t3(0, 1)
//
//   phi^2 = log(1 + (v - m) / m^2), which makes the variance of that Poisson mixture equal to v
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
  vector<lower=0>[M] v;
  vector<lower=0>[N] rate_anchor_precision;
  vector<lower=1>[N] stretch;
  vector[P] beta_anchor;
  vector<lower=0>[P] beta_anchor_precision;
}
parameters {
  vector<lower=0>[P] sigma_beta;
  real<lower=0> tau;
  vector[Z > 0] log_kappa;
  vector[P] z_beta;
  vector[N] z_rate;
  vector[M] z_count;
}
transformed parameters {
  // The sampler's coordinates. Nothing here changes the posterior.
  vector[P] beta;
  vector[N] lambda;
  real log_jacobian;
  {
    vector[P + 1] placed_beta = anchored(z_beta, zeros_vector(P), inv_square(sigma_beta),
                                         beta_anchor, beta_anchor_precision);
    beta = value_of(placed_beta);
    vector[N + 1] stretched = anchored_tail(z_rate, stretch);
    vector[N + 1] placed_lambda = anchored(value_of(stretched), design * beta, rep_vector(inv_square(tau), N),
                                           rate_anchor, trust .* rate_anchor_precision);
    lambda = value_of(placed_lambda);
    log_jacobian = jacobian_of(placed_beta) + jacobian_of(stretched) + jacobian_of(placed_lambda);
  }
}
model {
  vector[N] domain_theta = exp(log_offset + lambda);
  vector[M] theta = append_row(domain_theta, totals(domain_theta, member, first_member, controlled))[cell];
  vector[M] log_p0 = log_chance_of_none(theta, pooled, respondents, log_kappa);
  vector[M] m = theta ./ -expm1(log_p0);

  sigma_beta ~ student_t(3, 0, 1);
  beta ~ normal(0, sigma_beta);
  tau ~ student_t(3, 0, 1);
  lambda ~ normal(design * beta, tau);

  log_kappa ~ normal(0, 3);
  y ~ poisson_lognormal(m, matching_phi2(v, m), log_p0, z_count, zeros, positives);

  target += log_jacobian;
}
