"""Speed and memory, as ratios measured side by side in one run. Run them on an idle machine."""
