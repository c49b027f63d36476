package field

// Mul sets z = x·y.
func (f *Field) Mul(z, x, y *Element) {
	if useAssembly {
		mulAssembly(z, x, y, f)
	} else {
		mulGeneric(z, x, y, f)
	}
}

// Add sets z = x + y.
func (f *Field) Add(z, x, y *Element) {
	if useAssembly {
		addAssembly(z, x, y, f)
	} else {
		addGeneric(z, x, y, f)
	}
}

// Sub sets z = x - y.
func (f *Field) Sub(z, x, y *Element) {
	if useAssembly {
		subAssembly(z, x, y, f)
	} else {
		subGeneric(z, x, y, f)
	}
}

// Lookup sets z to row[n-1], or to zero if n is 0. It reads the whole row,
// which must not be empty, so that the cache does not give n away.
func Lookup(z *Element, row []Element, n uint64) {
	if useAssembly {
		lookupAssembly(z, &row[0], len(row), n)
	} else {
		lookupGeneric(z, row, n)
	}
}
