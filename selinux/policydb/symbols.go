package policydb

// readTable reads one table of symbols. The entry function reads each and calls define or alias.
func readTable[T any](p *parser, t *table[T], entrySize int, entry func()) {
	values, entries := p.u32(), p.count(entrySize)
	if values > maxSymbols || entries > 4*maxSymbols {
		p.failf("there are more than the limit of %d", maxSymbols)
	}
	// Compilers leave a few values unused, so this is no exact bound; it keeps memory in proportion.
	if !p.hasRoom(values, entrySize) {
		return
	}
	*t = table[T]{make(map[string]id, entries), make([]string, values), make([]T, values)}
	for range p.times(entries) {
		entry()
	}
}

func (t *table[T]) alias(p *parser, name string, value uint32) id {
	n := p.toID(value, t.names, "symbol")
	if _, taken := t.ids[name]; taken {
		p.failf("%.64s is declared twice", name)
	}
	t.ids[name] = n
	return n
}

func (t *table[T]) define(p *parser, name string, value uint32, item T) {
	n := t.alias(p, name, value)
	if p.err == nil && t.names[n] != "" {
		p.failf("%.64s and %.64s have the same number", t.names[n], name)
	}
	if p.err == nil {
		t.names[n], t.items[n] = name, item
	}
}

func (p *parser) readPerms(perms *[32]string, count uint32) {
	for range p.times(int(min(count, 33))) {
		length, value := p.u32(), p.u32()
		name := p.symbol(length)
		n := p.toID(value, perms[:], "permission")
		if perms[n] != "" {
			p.failf("permissions %.64s and %.64s have the same number", perms[n], name)
		}
		perms[n] = name
	}
}

func (p *parser) readCommons() {
	readTable(p, &p.commons, 17, func() {
		length, value, _, count := p.u32(), p.u32(), p.u32(), p.u32()
		name := p.symbol(length)
		var perms [32]string
		p.readPerms(&perms, count)
		p.commons.define(p, name, value, perms)
	})
}

func (p *parser) readClasses() {
	readTable(p, &p.classes, 29, func() {
		length, commonLength, value, _, count := p.u32(), p.u32(), p.u32(), p.u32(), p.u32()
		constraints := p.count(8)
		name := p.symbol(length)
		var c class
		if commonLength > 0 {
			common := p.symbol(commonLength)
			if n, ok := p.commons.ids[common]; ok {
				c.perms = p.commons.items[n]
			} else {
				p.failf("class %.64s inherits from %.64s, which is not declared", name, common)
			}
		}
		p.readPerms(&c.perms, count)
		for range p.times(constraints) {
			c.constraints = append(c.constraints, p.readConstraint(false))
		}
		for range p.list(8) {
			p.readConstraint(true) // validatetrans judges a relabelling, which has three contexts
		}
		if p.version >= versionDefaults {
			c.defaultUser, c.defaultRole, c.defaultRange = p.u32(), p.u32(), p.u32()
		}
		if p.version >= versionDefaultType {
			c.defaultType = p.u32()
		}
		p.classes.define(p, name, value, c)
	})
}

func (p *parser) readRoles() {
	readTable(p, &p.roles, 37, func() {
		length, value, _ := p.u32(), p.u32(), p.u32()
		p.roles.define(p, p.symbol(length), value, role{p.bitmap(), p.bitmap()})
	})
}

func (p *parser) readTypes() {
	const primary, attribute = 1, 2
	readTable(p, &p.types, 17, func() {
		length, value, flags, bound := p.u32(), p.u32(), p.u32(), p.u32()
		name := p.symbol(length)
		if flags&primary == 0 {
			p.types.alias(p, name, value)
			return
		}
		t := typ{attribute: flags&attribute != 0, bounded: bound != 0}
		if t.bounded {
			t.bound = p.toID(bound, p.types.names, "type")
		}
		p.types.define(p, name, value, t)
	})
}

func (p *parser) readUsers() {
	readTable(p, &p.users, 25, func() {
		length, value, _ := p.u32(), p.u32(), p.u32()
		p.users.define(p, p.symbol(length), value, user{p.bitmap(), p.levelRange()})
		p.u32() // the default level is for login programs
		p.bitmap()
	})
}

func (p *parser) readBooleans() {
	readTable(p, &p.booleans, 13, func() {
		value, state, length := p.u32(), p.u32(), p.u32()
		if state > 1 {
			p.failf("a boolean has the value %d", state)
		}
		p.booleans.define(p, p.symbol(length), value, state == 1)
	})
}

func (p *parser) readSensitivities() {
	readTable(p, &p.levels, 25, func() {
		length, isAlias := p.u32(), p.u32()
		name, value, categories := p.symbol(length), p.u32(), p.bitmap()
		if isAlias != 0 {
			p.levels.alias(p, name, value)
		} else {
			p.levels.define(p, name, value, categories)
		}
	})
}

func (p *parser) readCategories() {
	readTable(p, &p.categories, 13, func() {
		length, value, isAlias := p.u32(), p.u32(), p.u32()
		name := p.symbol(length)
		if isAlias != 0 {
			p.categories.alias(p, name, value)
		} else {
			p.categories.define(p, name, value, struct{}{})
		}
	})
}

// maxBounds is the kernel's limit on a chain of typebounds.
const maxBounds = 3

// checkSymbols checks what one table says of another, once all are read.
func (p *parser) checkSymbols() {
	if n, ok := p.roles.ids["object_r"]; !ok || n != objectRole {
		p.failf("object_r is not the first role")
	}
	for _, categories := range p.levels.items {
		p.within(categories, p.categories.names, "category")
	}
	for n, t := range p.types.items {
		for depth := 0; t.bounded; t, depth = p.types.items[t.bound], depth+1 {
			if depth == maxBounds {
				p.failf("the bounds of %.64s form a loop, or a chain of more than %d", p.types.names[n], maxBounds)
				return
			}
		}
	}
	for _, c := range p.classes.items {
		for _, con := range c.constraints {
			for _, t := range con.terms {
				p.within(t.names, p.namesOf(t), "symbol")
				p.within(t.written, p.types.names, "type")
			}
		}
	}
}
