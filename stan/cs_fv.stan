// CS-FV: one period, with the reported variances taken as known.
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
  vector[P] z_beta;
  vector[N] z_rate;
  vector[M] z_count;
}
transformed parameters {
  vector[P] beta = anchored_lp(z_beta, zeros_vector(P), inv_square(sigma_beta), beta_anchor, beta_anchor_precision);
  vector[N] lambda = anchored_lp(anchored_tail_lp(z_rate, stretch), design * beta,
                                 rep_vector(inv_square(tau), N), rate_anchor, trust .* rate_anchor_precision);
}
model {
  vector[N] domain_theta = exp(log_offset + lambda);
  vector[M] theta = append_row(domain_theta, totals(domain_theta, member, first_member, controlled))[cell];

  sigma_beta ~ student_t(3, 0, 1);
  beta ~ normal(0, sigma_beta);
  tau ~ student_t(3, 0, 1);
  lambda ~ normal(design * beta, tau);

  y ~ poisson_lognormal(theta, matching_phi2(v, theta), z_count, zeros, positives);
}
generated quantities {
}
