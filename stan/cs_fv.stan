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

  // The rest shape the sampler's coordinates, and not the posterior.
  vector<lower=0>[N] rate_anchor_precision;
  vector<lower=1>[N] stretch;
  vector[P] beta_anchor;
  vector<lower=0>[P] beta_anchor_precision;
  int<lower=0> F;                       // domains so precise that their rates must follow kappa
  array[F] int following;               // their places among the domains
  array[F] int following_observed;      // and among the direct estimates

  // A rate can have two peaks, with a valley between them that a sampler seldom crosses. So the posterior is
  // split into B branches, by weights that sum to one everywhere, and one set of scores stands for a point in
  // each. The scores' density is the sum over branches, and each draw takes one branch in proportion.
  int<lower=0> T;                       // domains with two peaks
  array[T] int two_peaked;
  vector[T] anchor_valley;
  int<lower=1> B;
  array[B] vector[T] side;              // every combination of minus and plus the weights' steepness
  int<lower=0> C;                       // domains with a curve of their own
  array[C] int curved;
  int<lower=1> K;
  array[B] matrix[C, 3] anchor_line;
  array[B] matrix<lower=0>[C, K] anchor_height;
  array[B] matrix[C, K] anchor_middle;
  array[B] matrix<lower=0>[C, K] anchor_sharpness;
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
  vector[P + 1] placed_beta = anchored(z_beta, zeros_vector(P), inv_square(sigma_beta),
                                       beta_anchor, beta_anchor_precision);
  vector[P] beta = value_of(placed_beta);
  vector[N + 1] stretched = anchored_tail(z_rate, stretch);
  matrix[N, B] branch_lambda;
  vector[B] branch_density;
  for (b in 1 : B) {
    vector[N] mu = design * beta;
    vector[N] score = value_of(stretched);
    vector[C + 1] bent = anchored_curve(stretched[curved], anchor_line[b], anchor_height[b], anchor_middle[b],
                                        anchor_sharpness[b]);
    score[curved] = value_of(bent);
    vector[N + 1] placed = anchored(score, mu, rep_vector(inv_square(tau), N),
                                    rate_anchor, trust .* rate_anchor_precision);
    vector[N] rate = value_of(placed);
    if (F > 0) {
      rate[following] = rate[following]
                        + log_share_if_exact(y[following_observed], pooled[following_observed],
                                             respondents[following_observed], log_kappa[1]);
    }
    vector[N] domain_theta = exp(log_offset + rate);
    vector[M] theta = append_row(domain_theta, totals(domain_theta, member, first_member, controlled))[cell];
    vector[M] log_p0 = log_chance_of_none(theta, pooled, respondents, log_kappa);
    vector[M] m = theta ./ -expm1(log_p0);

    branch_lambda[ : , b] = rate;
    branch_density[b] = normal_lpdf(rate | mu, tau)
                        + poisson_lognormal_lpdf(y | m, matching_phi2(v, m), log_p0, z_count, zeros, positives)
                        + jacobian_of(bent) + jacobian_of(placed);
    if (T > 0) {
      branch_density[b] += sum(log_inv_logit(side[b] .* (rate[two_peaked] - anchor_valley)));
    }
  }
}
model {
  sigma_beta ~ student_t(3, 0, 1);
  beta ~ normal(0, sigma_beta);
  tau ~ student_t(3, 0, 1);
  log_kappa ~ normal(0, 3);
  target += log_sum_exp(branch_density) + jacobian_of(placed_beta) + jacobian_of(stretched);
}
generated quantities {
  // 0 before the branch that is drawn, and 1 from it on. stanli is slow to index by a random integer.
  vector[B] reached = ceil(cumulative_sum(softmax(branch_density)) - uniform_rng(1e-12, 1 - 1e-12));
  vector[N] lambda = branch_lambda * (reached - append_row(0, reached)[1 : B]);
}
