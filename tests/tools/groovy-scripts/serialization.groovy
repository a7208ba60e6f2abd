class Shelf implements Serializable {
    static final long serialVersionUID = 1
    String label
    transient String note
}

def file = new File('shelf.bin')
file.withObjectOutputStream { it << new Shelf(label: 'top', note: 'lost') }
file.withObjectInputStream(this.class.classLoader) { println it.readObject().with { [label, note] } }
println java.beans.Introspector.getBeanInfo(Shelf).propertyDescriptors*.name
