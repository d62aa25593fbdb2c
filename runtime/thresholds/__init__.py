"""Whether a small outbreak grows: R0, growth rates and critical values."""
