// Fay and Herriot's model, in units of the direct rates' own spread:
//   y ~ Normal(rate, v)    rate ~ Normal(beta . z, tau^2)    beta, tau ~ Normal(0, 1)
functions {
  #include functions/anchors.stan
}
data {
  int N;
  int P;
  matrix[N, P] design;
  vector[N] y;
  vector[N] precision;            // 1 / v; zero where there is no estimate, or no variance
}
parameters {
  vector[P] beta;
  real<lower=0> tau;
  vector[N] z_rate;
}
transformed parameters {
  vector[N + 1] placed = anchored(z_rate, design * beta, rep_vector(inv_square(tau), N), y, precision);
  vector[N] rate = value_of(placed);
}
model {
  beta ~ std_normal();
  tau ~ std_normal();
  rate ~ normal(design * beta, tau);
  target += -0.5 * dot_product(precision, square(y - rate)) + jacobian_of(placed);
}
