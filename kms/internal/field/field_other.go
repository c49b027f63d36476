//go:build !amd64 || purego

package field

const useAssembly = false

func mulAssembly(_, _, _ *Element, _ *Field)        { panic("unreachable") }
func addAssembly(_, _, _ *Element, _ *Field)        { panic("unreachable") }
func subAssembly(_, _, _ *Element, _ *Field)        { panic("unreachable") }
func lookupAssembly(_, _ *Element, _ int, _ uint64) { panic("unreachable") }
