//go:build !purego

package field

import "golang.org/x/sys/cpu"

var useAssembly = cpu.X86.HasADX && cpu.X86.HasBMI2 && cpu.X86.HasAVX2

//go:noescape
func mulAssembly(z, x, y *Element, f *Field)

//go:noescape
func addAssembly(z, x, y *Element, f *Field)

//go:noescape
func subAssembly(z, x, y *Element, f *Field)

//go:noescape
func lookupAssembly(z, row *Element, count int, n uint64)
