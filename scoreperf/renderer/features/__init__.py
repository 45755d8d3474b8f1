"""From a score to named input columns: lines, melody, hands, harmony, metre and marks."""
