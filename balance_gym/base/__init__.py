"""What every layer uses: errors, configs, the kernel decorator, atomic writes."""
