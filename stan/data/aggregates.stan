int<lower=0> A;                   // aggregates that have a likelihood
array[A + 1] int first_member;
array[first_member[A + 1] - 1] int<lower=1, upper=N> member;
vector<lower=0>[A] controlled;    // the sum of their controlled figures
