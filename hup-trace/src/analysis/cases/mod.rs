//! Tables of cases for each rule, which need no root.
