"""A run's estimates in, the tables behind the dashboard's charts out. Pure functions of tables and arrays."""
