// CS+: one period, with a learnt bias in the reported variances and a regression for the true ones.
functions {
  #include functions/anchors.stan
  #include functions/totals.stan
  #include functions/variances.stan
  #include functions/overdispersion.stan
}
data {
  #include data/regression.stan
  #include data/aggregates.stan
  #include data/counts.stan
  #include data/variances.stan
  #include data/plus.stan
  real pooled;                    // the pooled log rate, on the scale of design * beta
  array[N] int<lower=1, upper=M> own;     // a domain's own direct estimate; any, if it has none
  vector[N] rate_anchor;
  vector<lower=0, upper=1>[N] trust;
  vector[N] count_noise;
  vector[M] excess_anchor;        // a rough log s, before the bias
  vector<lower=0>[M] excess_anchor_precision;     // per unit of a
}
transformed data {
  vector[M] log_n = log(n);
}
parameters {
  vector[P] beta;
  real<lower=0> tau;
  real log_c;
  real alpha;
  real by_n;
  real by_rate;
  real<lower=0> omega;
  real log_k;
  real log_a;
  real atanh_kappa;
  vector[N] z_rate;
  vector[M] z_excess;
}
transformed parameters {
  vector[N] mu = design * beta;
  vector[N] t2 = square(tau) + log1p(exp(log_c - log_offset - mu));
  vector[M] usual_log_s = log_unit_cv2 + alpha - log_n + by_n * (log_n - typical_log_n)
                          + by_rate * (mu[cell] - pooled);
  vector[M] log_s = anchored_lp(z_excess, usual_log_s, rep_vector(inv_square(omega), M),
                                excess_anchor + log(small_sample_bias(log_k, n)),
                                exp(log_a) * excess_anchor_precision);
  vector[N] lambda = anchored_lp(z_rate, mu, inv(t2), rate_anchor, trust ./ (exp(log_s)[own] + count_noise));
}
model {
  vector[N] log_theta = log_offset + lambda;
  vector[M] s = exp(log_s);
  vector[M] g = log1p(s);
  vector[M] link = tanh(atanh_kappa) * has_cv2 .* sqrt(g);
  vector[V] shape = exp(log_a) * (0.5 * n[with_cv2]);
  vector[V] expected_cv2 = ((s + exp(-log_theta[cell])) ./ small_sample_bias(log_k, n))[with_cv2];

  beta ~ std_normal();
  tau ~ lognormal(log(0.3), 0.5);
  log_c ~ normal(log_c_centre, 1.5);
  lambda ~ normal(mu, sqrt(t2));

  alpha ~ normal(0, 1.5);
  by_n ~ normal(0.1, 0.15);
  by_rate ~ normal(0, 0.5);
  omega ~ normal(0, 0.5);
  log_s ~ normal(usual_log_s, omega);

  log_k ~ normal(2.3, 0.7);
  log_a ~ normal(-1, 1.5);
  atanh_kappa ~ normal(0.2, 0.3);
  if (V > 0) {
    cv2 ~ reported_cv2(shape, expected_cv2);
  }
  y ~ overdispersed(log_theta[cell] + linked_error(link, surprise(cv2, shape, expected_cv2, own_cv2)),
                    expm1(g - square(link)));
  if (A > 0) {
    total_y ~ normal(totals(exp(log_theta), member, first_member, controlled), total_se);
  }
}
