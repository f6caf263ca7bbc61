package meta

// ForwardedBy is the header in which a feedgate names its cluster when it forwards, so that a cluster can refuse its
// own aggregates. It is in no zip, so an operator can send one that was set aside in again.
const ForwardedBy = "Feedgate-Forwarded-By"
