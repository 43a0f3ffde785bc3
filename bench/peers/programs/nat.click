// A stateful NAT from capture to capture. IPRewriter updates the IP, TCP and UDP checksums itself.
// Usage: click nat.click PUBLIC=ADDRESS INPUT=FILE OUTPUT=FILE
FromDump($INPUT, STOP true, TIMING false)
  -> MarkIPHeader(14)
  -> IPRewriter(pattern $PUBLIC 1024-65535 - - 0 0)
  -> ToDump($OUTPUT, ENCAP ETHER);
