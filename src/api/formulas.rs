//! The papers' formulas: numbers in, numbers out.

use pgrx::{Array, pg_extern};

use super::arguments::{at_least, at_most, count, counts, probabilities, require, share};
use crate::pg::call::{Call, Returned};
use crate::pg::error::Report;
use crate::row;
use cardest_core::formula::{miss, sampling, storage, vectors, zipf};

/// Past this, all spare rows belong to the first value already.
const MAX_EXPONENT: f64 = 1000.0;

fn same_length(name: &str, length: usize, other: &str, expected: usize) {
    if length != expected {
        Report::invalid(format!("expected {expected} elements in {name}, not {length}"))
            .hint(format!("Give {name} one element for each of {other}."))
            .raise();
    }
}

#[pg_extern(sql = false)]
fn est_zipf_compression(
    rows: Option<f64>,
    distinct_values: Option<f64>,
    selectivity: Option<f64>,
    zipf: Option<f64>,
    spreading: Option<f64>,
    filter_distinct: Option<f64>,
) -> Option<f64> {
    let (rows, values) = (at_least("rows", rows?, 1.0), at_least("distinct_values", distinct_values?, 1.0));
    at_most("distinct_values", values, "rows", rows);
    let (selectivity, exponent) = (share("selectivity", selectivity?), count("zipf", zipf?).min(MAX_EXPONENT));
    let spreading = share("spreading", spreading?);
    require(
        spreading > 0.0,
        "spreading",
        "above 0",
        spreading,
        "It is 1 for independent columns, and least when one decides the other.",
    );
    let filter_values = filter_distinct.map(|values| at_least("filter_distinct", values, 1.0));
    filter_values.into_iter().for_each(|values| at_most("filter_distinct", values, "rows", rows));
    Some(match filter_values {
        _ if spreading == 1.0 => zipf::compression(rows, values, selectivity, exponent),
        Some(filter_values) => {
            zipf::dependent_compression(rows, values, selectivity, exponent, spreading, filter_values)
        }
        None => Report::invalid(format!("filter_distinct is needed when spreading is {spreading}"))
            .hint("Pass the number of distinct values in the filtered column.")
            .raise(),
    })
}

#[pg_extern(sql = false)]
fn est_skewed_compression(distinct_values: f64, selectivity: f64) -> f64 {
    zipf::skewed_compression(at_least("distinct_values", distinct_values, 1.0), share("selectivity", selectivity))
}

#[pg_extern(sql = false)]
fn est_miss(rows: f64, marked: f64, drawn: f64) -> f64 {
    at_most("marked", count("marked", marked), "rows", count("rows", rows));
    at_most("drawn", count("drawn", drawn), "rows", rows);
    miss::miss(rows, marked, drawn)
}

#[pg_extern(sql = false)]
fn est_sample_distinct(value_counts: Array<f64>, sample: f64, with_replacement: bool, call: Call) -> Returned {
    let (counts, sample) = (counts("counts", &value_counts), count("sample", sample));
    let rows: f64 = counts.iter().fold(0.0, |sum, count| sum + count);
    if !with_replacement || rows == 0.0 {
        at_most("sample", sample, "the sum of counts", rows);
    }
    let (expected, variance) = sampling::sample_distinct(&counts, sample, with_replacement);
    call.record(row![expected + 0.0, variance + 0.0])
}

#[pg_extern(sql = false)]
fn est_common_values(left_distinct: f64, right_distinct: f64, domain: f64) -> f64 {
    at_most("left_distinct", count("left_distinct", left_distinct), "domain", count("domain", domain));
    at_most("right_distinct", count("right_distinct", right_distinct), "domain", domain);
    sampling::common_values(left_distinct, right_distinct, domain)
}

#[pg_extern(sql = false)]
fn est_chen_yu(rows: Array<f64>, domains: Array<f64>, relations: Array<f64>) -> f64 {
    let (rows, domains, relations) =
        (counts("rows", &rows), counts("domains", &domains), counts("relations", &relations));
    same_length("relations", relations.len(), "domains", domains.len());
    let attribute = |(domain, sharing)| {
        at_most("each element of relations", sharing, "the number of relations", rows.len() as f64);
        (at_least("each element of domains", domain, 1.0), at_least("each element of relations", sharing, 1.0))
    };
    sampling::chen_yu(&rows, &domains.into_iter().zip(relations).map(attribute).collect::<Vec<_>>()).min(f64::MAX)
}

#[pg_extern(sql = false)]
fn est_gardy_puech(rows: f64, kept_domain: f64, full_domain: f64) -> f64 {
    let domain = |name: &str, size: f64| {
        require(
            (1.0..=f64::MAX).contains(&size),
            name,
            "a finite number of at least 1",
            size,
            "Pass a product of distinct counts.",
        )
    };
    at_most("kept_domain", domain("kept_domain", kept_domain), "full_domain", domain("full_domain", full_domain));
    at_most("rows", count("rows", rows), "full_domain", full_domain);
    sampling::gardy_puech(rows, kept_domain, full_domain)
}

#[pg_extern(sql = false)]
fn est_join_vectors(p: Array<f64>, q: Array<f64>, left_rows: f64, right_rows: f64, call: Call) -> Returned {
    let (p, q) = (probabilities("p", &p), probabilities("q", &q));
    same_length("q", q.len(), "p", p.len());
    let join = vectors::join(&p, &q, count("left_rows", left_rows), count("right_rows", right_rows));
    call.record(row![
        join.estimate,
        join.low,
        join.high,
        join.mean,
        join.distinct_values,
        join.mean_distinct_values,
        join.left_matched,
        join.right_matched
    ])
}

#[pg_extern(sql = false)]
fn est_entropy(p: Array<f64>) -> f64 {
    vectors::entropy(probabilities("p", &p).into_iter().map(|share| (1.0, share)))
}

#[pg_extern(sql = false)]
fn est_majorizes(p: Array<f64>, q: Array<f64>) -> bool {
    vectors::majorizes(&probabilities("p", &p), &probabilities("q", &q))
}

#[pg_extern(sql = false)]
fn est_max_error_histogram(value_counts: Array<f64>, max_error: f64, call: Call) {
    let buckets = vectors::max_error_histogram(&counts("counts", &value_counts), count("max_error", max_error));
    call.return_rows(buckets.into_iter().zip(1..).map(|(bucket, number)| {
        row![
            number,
            bucket.values.start as i32 + 1,
            bucket.values.end as i32,
            bucket.rows,
            bucket.estimate,
            bucket.error
        ]
    }));
}

#[pg_extern(sql = false)]
fn est_blocks(rows: f64, row_bytes: f64, block_bytes: f64, header_bytes: f64) -> f64 {
    at_most("header_bytes", count("header_bytes", header_bytes), "block_bytes", count("block_bytes", block_bytes));
    require(
        count("row_bytes", row_bytes) > 0.0,
        "row_bytes",
        "above 0",
        row_bytes,
        "Pass the size of one row, with its header.",
    );
    at_most("row_bytes", row_bytes, "block_bytes less header_bytes", block_bytes - header_bytes);
    storage::blocks(count("rows", rows), row_bytes, block_bytes - header_bytes)
}

#[pg_extern(sql = false)]
fn est_blocks_touched(rows: f64, blocks: f64, selected: f64) -> f64 {
    at_most("blocks", count("blocks", blocks), "rows", count("rows", rows));
    at_most("selected", count("selected", selected), "rows", rows);
    storage::blocks_touched(rows, at_least("blocks", blocks, rows.min(1.0)), selected)
}

#[pg_extern(sql = false)]
fn est_index_join_blocks(rows: f64, blocks: f64, value_counts: Array<f64>) -> f64 {
    at_most("blocks", at_least("blocks", blocks, 1.0), "rows", count("rows", rows));
    let counts = counts("counts", &value_counts);
    counts.iter().for_each(|&count| at_most("each element of counts", count, "rows", rows));
    storage::index_join_blocks(rows, blocks, counts.into_iter().map(|count| (1.0, count))) + 0.0
}

#[pg_extern(sql = false)]
fn est_buffer_misses(p: Array<f64>, buffer_blocks: f64) -> f64 {
    storage::buffer_misses(&probabilities("p", &p), count("buffer_blocks", buffer_blocks))
}

#[pg_extern(sql = false)]
fn est_hash_overflow(p: Array<f64>, records: f64, bucket_size: f64) -> f64 {
    storage::hash_overflow(&probabilities("p", &p), count("records", records), count("bucket_size", bucket_size))
}

#[pg_extern(sql = false)]
fn est_false_drops(bits_set: Array<f64>, block_bits: f64, bits_per_word: f64) -> f64 {
    let (bits_set, block_bits) = (counts("bits_set", &bits_set), at_least("block_bits", block_bits, 1.0));
    bits_set.iter().for_each(|&bits| at_most("each element of bits_set", bits, "block_bits", block_bits));
    at_most("bits_per_word", count("bits_per_word", bits_per_word), "block_bits", block_bits);
    storage::false_drops(&bits_set, block_bits, bits_per_word) + 0.0
}
