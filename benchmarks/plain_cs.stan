// CS as its equations read, with no anchors: what the product's coordinates are measured against.
functions {
  #include functions/totals.stan
}
data {
  #include data/regression.stan
  #include data/aggregates.stan
  #include data/counts.stan
  #include data/variances.stan
  int L;
  array[M] int level;
  real phi_scale;
}
transformed data {
  vector[V] is_aggregate = fmin(to_vector(level[with_cv2]) - 1, 1);
}
parameters {
  vector[P] beta;
  vector<lower=0>[P] sigma_beta;
  real<lower=0> tau;
  vector<lower=0>[L] gamma;
  vector<lower=0>[L] sqrt_a;
  real<lower=1> b;
  vector[N] lambda;
  vector<lower=0>[M] phi;
  vector[M] log_epsilon;
}
model {
  vector[N] domains = exp(log_offset + lambda);
  vector[M] theta = append_row(domains, totals(domains, member, first_member, controlled))[cell];
  vector[M] phi_centre = gamma[level] ./ sqrt(n);
  vector[V] shape = square(sqrt_a)[level[with_cv2]] .* n[with_cv2] / 2;
  vector[V] expected_cv2 = (inv(theta) + expm1(square(phi)))[with_cv2] ./ (1 + (b - 1) * is_aggregate);
  vector[M] log_mean = log(theta) + log_epsilon;

  sigma_beta ~ student_t(3, 0, 1);
  beta ~ normal(0, sigma_beta);
  tau ~ student_t(3, 0, 1);
  lambda ~ normal(design * beta, tau);
  gamma ~ std_normal();
  sqrt_a ~ std_normal();
  b ~ normal(0, 10);
  target += normal_lpdf(phi | phi_centre, phi_scale) - std_normal_lcdf(phi_centre / phi_scale);
  log_epsilon ~ normal(-0.5 * square(phi), phi);
  target += dot_product(y, log_mean) - sum(exp(log_mean));
  cv2 ~ gamma(shape, shape ./ expected_cv2);
}
