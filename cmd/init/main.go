// Command init is PID 1.
package main

import initd "github.com/seinit/seinit/init"

func main() { initd.Main() }
