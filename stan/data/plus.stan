int<lower=1> P;
matrix[N, P] design;              // scaled so that one prior suits every coefficient
real baseline;                    // the link of the pooled rate
// The direct estimates, as standardised rates, and what the smoothing of their variances found.
int<lower=1, upper=3> family;
real<lower=0> rarity;             // b
int<lower=1> M;
array[M] int<lower=1, upper=N> cell;
vector[M] y;
vector[M] log_dispersion;         // log s, before the corrections that are learnt here
vector<lower=0>[M] degrees;       // k
vector<lower=0>[M] power;         // p: 1/2, unless an estimate is at a bound
real<lower=0> scale_sd;           // the standard error of the common level of log s
// With e the rough standard error of an estimate's link, and u the surprise in its reported variance:
real kappa_centre;
real<lower=0, upper=1> explained;         // the mean of u^2
vector<lower=0, upper=1>[M] has_surprise; // 0 where no variance was reported
vector[M] surprise;               // e u
vector[M] convexity;              // what e u adds to the mean rate, on the link scale
vector[M] leaning;                // about e / sqrt(k)
// Totals from another source, whose variances are known.
vector[N] weight;                 // from a standardised rate to an amount
vector[A] total_y;
vector<lower=0>[A] total_se;
// Regions. A domain in none has the number R + 1.
int<lower=0> R;
array[R + 1] int first_in_region;
array[first_in_region[R + 1] - 1] int in_region;
// Anchors.
vector[P] beta_anchor;
matrix[P, P] beta_anchor_root;
