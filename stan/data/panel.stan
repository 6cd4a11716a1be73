int<lower=1> T;                   // calendar periods, with or without rows
int<lower=1> D;                   // domains
array[N] int<lower=1, upper=T> period;
array[N] int<lower=1, upper=D> domain;
array[N] int<lower=1, upper=T * D> place;       // in the grid, counted down each domain's periods
array[T * D] int<lower=1, upper=M + 1> seen;    // each grid cell's direct estimate, or M + 1
matrix[T, T] waves;               // orthonormal columns, slowest first
int<lower=1> S;
matrix[T, S] seasons;             // yearly harmonics; zeros where a season cannot be seen
vector[D] usual_n;                // a domain's harmonic mean
vector[D] log_usual_count;        // its mean offset at the pooled rate
// Anchors.
matrix[T, D] rate_anchor;
matrix[T * D, P] design_grid;
vector<lower=0, upper=1>[D] trust;              // the share of periods in which a domain is sampled
vector[D] reported_anchor;        // a rough log cv2 at usual_n
vector<lower=0>[D] reported_anchor_precision;   // per unit of a
vector[D] scatter_anchor;         // a rough log of the variance that does not carry over
vector<lower=0>[D] scatter_anchor_precision;
