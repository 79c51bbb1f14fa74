//! Reads a table's rows through its access method, so that nothing is planned and no owner's code runs.
