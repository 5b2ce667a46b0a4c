//! Packed digit keys, the compact ordered map and the range map.
