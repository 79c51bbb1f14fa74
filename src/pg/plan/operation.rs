//! The kinds of plan node.

use pgrx::pg_sys::NodeTag;

macro_rules! operations {
    ($($kind:ident $(= $tag:ident)?: $name:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Operation {
            $($kind,)*
        }

        impl Operation {
            pub(super) fn of(tag: NodeTag) -> Self {
                match tag {
                    $($(NodeTag::$tag => Self::$kind,)?)*
                    _ => Self::Unknown,
                }
            }

            /// As EXPLAIN prints it.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$kind => $name,)*
                }
            }
        }
    };
}

operations! {
    Append = T_Append: "Append",
    BitmapAnd = T_BitmapAnd: "BitmapAnd",
    BitmapHeapScan = T_BitmapHeapScan: "Bitmap Heap Scan",
    BitmapIndexScan = T_BitmapIndexScan: "Bitmap Index Scan",
    BitmapOr = T_BitmapOr: "BitmapOr",
    CteScan = T_CteScan: "CTE Scan",
    CustomScan = T_CustomScan: "Custom Scan",
    ForeignScan = T_ForeignScan: "Foreign Scan",
    FunctionScan = T_FunctionScan: "Function Scan",
    Gather = T_Gather: "Gather",
    GatherMerge = T_GatherMerge: "Gather Merge",
    Group = T_Group: "Group",
    Hash = T_Hash: "Hash",
    HashJoin = T_HashJoin: "Hash Join",
    IncrementalSort = T_IncrementalSort: "Incremental Sort",
    IndexOnlyScan = T_IndexOnlyScan: "Index Only Scan",
    IndexScan = T_IndexScan: "Index Scan",
    Limit = T_Limit: "Limit",
    LockRows = T_LockRows: "LockRows",
    Material = T_Material: "Materialize",
    Memoize = T_Memoize: "Memoize",
    MergeAppend = T_MergeAppend: "Merge Append",
    MergeJoin = T_MergeJoin: "Merge Join",
    ModifyTable = T_ModifyTable: "ModifyTable",
    NamedTuplestoreScan = T_NamedTuplestoreScan: "Named Tuplestore Scan",
    NestLoop = T_NestLoop: "Nested Loop",
    ProjectSet = T_ProjectSet: "ProjectSet",
    RecursiveUnion = T_RecursiveUnion: "Recursive Union",
    Result = T_Result: "Result",
    SampleScan = T_SampleScan: "Sample Scan",
    SeqScan = T_SeqScan: "Seq Scan",
    SetOp = T_SetOp: "SetOp",
    Sort = T_Sort: "Sort",
    SubqueryScan = T_SubqueryScan: "Subquery Scan",
    TableFuncScan = T_TableFuncScan: "Table Function Scan",
    TidRangeScan = T_TidRangeScan: "Tid Range Scan",
    TidScan = T_TidScan: "Tid Scan",
    Unique = T_Unique: "Unique",
    ValuesScan = T_ValuesScan: "Values Scan",
    WindowAgg = T_WindowAgg: "WindowAgg",
    WorkTableScan = T_WorkTableScan: "WorkTable Scan",
    Aggregate: "Aggregate",
    GroupAggregate: "GroupAggregate",
    HashAggregate: "HashAggregate",
    MixedAggregate: "MixedAggregate",
    HashSetOp: "HashSetOp",
    Unknown: "Unknown",
}

impl Operation {
    /// Whether its node starts with the struct `Scan`.
    pub(super) fn is_scan(self) -> bool {
        matches!(
            self,
            Self::BitmapHeapScan
                | Self::BitmapIndexScan
                | Self::CteScan
                | Self::CustomScan
                | Self::ForeignScan
                | Self::FunctionScan
                | Self::IndexOnlyScan
                | Self::IndexScan
                | Self::NamedTuplestoreScan
                | Self::SampleScan
                | Self::SeqScan
                | Self::SubqueryScan
                | Self::TableFuncScan
                | Self::TidRangeScan
                | Self::TidScan
                | Self::ValuesScan
                | Self::WorkTableScan
        )
    }
}
