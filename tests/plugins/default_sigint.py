import signal

# A shell starts a background job with SIGINT ignored, and children inherit that. They do not
# inherit a handler, so with one here the tests of Ctrl-C work however the suite was started.
signal.signal(signal.SIGINT, signal.default_int_handler)
